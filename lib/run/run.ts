import type { Trigger } from '../events/workflow-event.js';
import type { PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import { Cancellation, watchSignal } from '../support/cancellation.js';
import { logError } from '../support/log.js';
import { isThenable } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import { blockingGate, type Gate } from './gates.js';
import { isObservable, lastValue } from './observables.js';
import type { BoundStep, Program } from './program.js';
import { Schedule } from './schedule.js';
import { Scope } from './scope.js';
import { invalidResult, unpack } from './slots.js';
import { type Failure, type Listener, Trace } from './trace.js';
import type { CheckpointStore } from './undo/checkpoint.js';
import { Journal } from './undo/journal.js';
import { UndoLog } from './undo/undo-log.js';

/** What the library's own callers may add to a run. */
export interface RunExtras {
  readonly trigger?: Trigger;
  /** Gets this run's events, and must not throw. */
  readonly listener?: Listener;
  /** For a journaled program. */
  readonly checkpoints?: CheckpointStore;
}

/** One execution of a program. Whatever only some runs need is made when it is first needed. */
export class Run {
  readonly values: unknown[];
  trace: Trace | undefined = undefined;
  journal: Journal | undefined = undefined;

  private readonly schedule: Schedule<BoundStep>;
  private failure: Failure | undefined = undefined;
  private isSettled = false;
  private resolve: ((output: unknown) => void) | undefined = undefined;
  private reject: ((error: unknown) => void) | undefined = undefined;
  private madeCancellation: Cancellation | undefined = undefined;
  private madeScope: Scope | undefined = undefined;
  private madeUndoLog: UndoLog | undefined = undefined;
  private stopWatching: (() => void) | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;

  /** Throws `INVALID_INPUT`. */
  constructor(
    readonly program: Program,
    input: unknown,
    private readonly options: RunOptions | undefined,
  ) {
    this.values = program.blankValues.slice();
    program.writeInput(input, this.values);
    this.schedule = new Schedule(program.steps, program.firstPhase, program.producerCounts.slice());
  }

  get hasFailed(): boolean {
    return this.failure !== undefined;
  }

  get cancellation(): Cancellation {
    if (this.madeCancellation) return this.madeCancellation;
    const cancellation = (this.madeCancellation = new Cancellation());
    if (this.failure) cancellation.abort(this.failure.error);
    else if (!this.isSettled) this.program.environment.openRuns.add(this);
    return cancellation;
  }

  get scope(): Scope {
    return (this.madeScope ??= new Scope(this.program.environment.createScope(this.options)));
  }

  get undoLog(): UndoLog {
    return (this.madeUndoLog ??= new UndoLog(this));
  }

  start(extras?: RunExtras): Promise<unknown> {
    const promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    const { plan, environment } = this.program;
    if (extras?.checkpoints) (this.journal = new Journal(extras.checkpoints)).restore(this, plan);
    if (environment.events.observed || extras?.listener) {
      this.trace = new Trace(plan, environment.events, extras?.listener, this.journal);
      this.trace.runStarted(extras?.trigger ?? 'call');
    }
    if (environment.settings.timeout !== undefined) this.limitTo(environment.settings.timeout);
    if (this.options?.signal) this.follow(this.options.signal);
    this.advance();
    return promise;
  }

  /** The first error wins: no step starts after it, and running ones see their signal abort. */
  fail(error: unknown): void {
    if (this.failure || this.isSettled) return;
    this.failure = { error };
    this.madeCancellation?.abort(error);
    if (!this.program.compensates) this.settle(undefined);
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

  private advance(): void {
    const { schedule } = this;
    while (this.failure === undefined) {
      const step = schedule.take();
      if (step === undefined) break;
      if (step.gates === undefined || !this.skips(step, step.gates)) this.startStep(step);
    }
    if (schedule.running === 0) this.finish();
  }

  private skips(step: BoundStep, gates: readonly Gate[]): boolean {
    const gate = blockingGate(gates, this.values);
    if (gate === undefined) return false;
    this.trace?.skipped(step.planned, gate);
    this.schedule.settle(step);
    return true;
  }

  private startStep(step: BoundStep): void {
    const { caller } = step;
    try {
      const returned =
        this.trace === undefined
          ? caller.call(this)
          : this.trace.callStep(step.planned, caller, this);
      if (returned instanceof Promise) this.wait(step, returned);
      else if (isThenable(returned)) this.wait(step, Promise.resolve(returned));
      else this.accept(step, returned);
    } catch (error) {
      this.failStep(step, error);
    }
  }

  private wait(step: BoundStep, pending: Promise<unknown>): void {
    pending.then(
      (value) => this.resume(step, value),
      (error) => this.resumeFailed(step, error),
    );
  }

  private resume(step: BoundStep, value: unknown): void {
    try {
      this.accept(step, value);
    } catch (error) {
      this.failStep(step, error);
    }
    this.advance();
  }

  private resumeFailed(step: BoundStep, error: unknown): void {
    this.failStep(step, error);
    this.advance();
  }

  private accept(step: BoundStep, value: unknown): void {
    if (isObservable(value)) return this.wait(step, lastValue(value, this.cancellation));
    if (step.plainSlot < 0 || value === undefined || value === null)
      this.unpack(step.planned, value);
    else this.values[step.plainSlot] = value;
    this.trace?.stepEnded(step.planned);
    this.schedule.settle(step);
  }

  private unpack(step: PlannedStep, value: unknown): void {
    const fault = unpack(step.results, value, this.values, step.firstSlot);
    if (fault !== undefined) throw invalidResult(this.program.plan, step, fault);
  }

  private failStep(step: BoundStep, error: unknown): void {
    this.failAt(step.planned, error);
    this.schedule.settle(step);
  }

  /** Called once, when no step is running and none will start. */
  private finish(): void {
    let output: unknown;
    try {
      if (!this.failure) output = this.program.readOutput(this.values);
    } catch (error) {
      this.fail(error);
    }
    if (this.madeScope || (this.failure && this.madeUndoLog)) void this.cleanUp(output);
    else this.settle(output);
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
    const { resolve, reject, failure } = this;
    // A run that fails before its start is settled by that.
    if (this.isSettled || !resolve || !reject) return;
    this.isSettled = true;
    this.stopWatching?.();
    if (this.madeCancellation) {
      clearTimeout(this.timer);
      this.program.environment.openRuns.delete(this);
    }
    this.trace?.runEnded(failure);
    if (failure) reject(failure.error);
    else resolve(output);
  }
}
