import type { Trigger } from '../events/workflow-event.js';
import type { PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import { Cancellation, watchSignal } from '../support/cancellation.js';
import { type Log, logError } from '../support/log.js';
import type { MaybePromise } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import type { RunHandle } from './call.js';
import type { OpenRuns } from './open-runs.js';
import type { Program } from './program.js';
import { type Owner, Scope } from './scope.js';
import { type Failure, type Listener, Trace } from './trace.js';
import type { CheckpointStore } from './undo/checkpoint.js';
import { Journal } from './undo/journal.js';
import { type UndoHost, UndoLog } from './undo/undo-log.js';

/** What the library's own callers may add to a run. */
export interface RunExtras {
  readonly trigger?: Trigger;
  /** Gets this run's events, and must not throw. */
  readonly listener?: Listener;
  /** For a journaled program. */
  readonly checkpoints?: CheckpointStore;
}

/** What a lifecycle needs of its run's scheduler. */
export interface Scheduler {
  readonly values: readonly unknown[];
  /** Starts no more steps. */
  stop(): void;
  resolve(output: unknown): void;
  reject(error: unknown): void;
}

/** All of a run but the order of its steps: how it fails, what it holds, and how it ends. */
export class Lifecycle implements RunHandle, UndoHost {
  trace: Trace | undefined = undefined;
  journal: Journal | undefined = undefined;
  private failure: Failure | undefined = undefined;
  private isSettled = false;
  private madeCancellation: Cancellation | undefined = undefined;
  private madeScope: Scope | undefined = undefined;
  private madeUndoLog: UndoLog | undefined = undefined;
  private stopWatching: (() => void) | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly program: Program,
    private readonly options: RunOptions | undefined,
    private readonly scheduler: Scheduler,
  ) {}

  /** Whether `begin` has anything to do. */
  static isNeeded({ environment }: Program, options?: RunOptions, extras?: RunExtras): boolean {
    const { events, settings } = environment;
    return events.observed || (options ?? extras ?? settings.timeout) !== undefined;
  }

  get workflow(): string {
    return this.program.plan.name;
  }

  get log(): Log {
    return this.program.log;
  }

  get openRuns(): OpenRuns {
    return this.program.environment.openRuns;
  }

  get waitsForSteps(): boolean {
    return this.program.compensates;
  }

  get hasFailed(): boolean {
    return this.failure !== undefined;
  }

  get cancellation(): Cancellation {
    if (this.madeCancellation) return this.madeCancellation;
    const cancellation = (this.madeCancellation = new Cancellation());
    if (this.failure) cancellation.abort(this.failure.error);
    else if (!this.isSettled) this.openRuns.add(this);
    return cancellation;
  }

  get undoLog(): UndoLog {
    return (this.madeUndoLog ??= new UndoLog(this));
  }

  private get scope(): Scope {
    return (this.madeScope ??= new Scope(this.program.environment.createScope(this.options)));
  }

  begin(extras: RunExtras | undefined): void {
    const { plan, environment } = this.program;
    if (extras?.checkpoints) {
      this.journal = new Journal(extras.checkpoints);
      for (const success of this.journal.restore(plan, this.scheduler.values))
        this.undoLog.add(success);
    }
    if (environment.events.observed || extras?.listener) {
      this.trace = new Trace(plan, environment.events, extras?.listener, this.journal);
      this.trace.runStarted(extras?.trigger ?? 'call');
    }
    if (environment.settings.timeout !== undefined) this.limitTo(environment.settings.timeout);
    if (this.options?.signal) this.follow(this.options.signal);
  }

  ownerOf(step: PlannedStep): MaybePromise<Owner> {
    return this.program.ownerOf(step) ?? this.scope.instanceOf(step.component);
  }

  holdFor(step: PlannedStep, work: PromiseLike<unknown>): void {
    if (!this.program.ownerOf(step)) this.scope.holdFor(work);
  }

  /** The first error wins: no step starts after it, and running ones see their signal abort. */
  fail(error: unknown): void {
    if (this.failure || this.isSettled) return;
    this.failure = { error };
    this.scheduler.stop();
    this.madeCancellation?.abort(error);
    if (!this.waitsForSteps) this.settle(undefined);
  }

  /** Called once, when no step is running and none will start. */
  finish(output: unknown): void {
    if (this.madeScope || (this.failure && this.madeUndoLog)) void this.cleanUp(output);
    else this.settle(output);
  }

  /** Names the step before the run can end, even if some of its items are still in flight. */
  failAt(step: PlannedStep, error: unknown): void {
    this.trace?.stepFailed(step, error);
    this.fail(error);
  }

  private limitTo(timeout: number): void {
    const message = `Workflow "${this.program.plan.name}" took longer than its timeout of ${timeout} ms.`;
    this.timer = setTimeout(() => this.fail(new WorkflowError('TIMEOUT', message)), timeout);
    this.cancellation.onAbort(() => clearTimeout(this.timer));
  }

  private follow(signal: AbortSignal): void {
    if (signal.aborted) this.fail(signal.reason);
    else if (!this.failure) this.stopWatching = watchSignal(signal, (reason) => this.fail(reason));
  }

  private async cleanUp(output: unknown): Promise<void> {
    // An abort from here on comes too late to undo anything, so it must not fail such a run.
    const failure = this.failure;
    if (failure) await this.madeUndoLog?.undoAll(failure.error);
    const disposal = await this.dispose(failure === undefined);
    if (disposal) await this.madeUndoLog?.undoAll(disposal.error);
    this.failure = failure ?? disposal;
    this.settle(output);
  }

  /** Gives back a disposal error that can still be the run's, and logs any other. */
  private async dispose(canFailRun: boolean): Promise<Failure | undefined> {
    const { madeScope: scope, program } = this;
    const log = (error: unknown) => {
      const what = `A component of workflow "${program.plan.name}" could not be disposed`;
      logError(program.log, `${what}: ${messageOf(error)}`, error);
    };
    try {
      if (scope?.isHeld) scope.dispose().catch(log);
      else await scope?.dispose();
    } catch (error) {
      if (canFailRun && !this.isSettled) return { error };
      log(error);
    }
    return undefined;
  }

  private settle(output: unknown): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.stopWatching?.();
    if (this.madeCancellation) {
      clearTimeout(this.timer);
      this.openRuns.delete(this);
    }
    this.trace?.runEnded(this.failure);
    if (this.failure) this.scheduler.reject(this.failure.error);
    else this.scheduler.resolve(output);
  }
}
