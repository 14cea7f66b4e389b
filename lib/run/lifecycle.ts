import type { PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import { type AbortListener, Cancellation, watchSignal } from '../support/cancellation.js';
import type { MaybePromise } from '../support/maybe-async.js';
import type { RunHandle } from './call.js';
import { cleanUp } from './clean-up.js';
import type { RunExtras } from './extras.js';
import type { Failure } from './failure.js';
import { ParentLink } from './inner-runs.js';
import type { JobHooks } from './job.js';
import { takes } from './method.js';
import { type AwaitedRun, limitOf, type OpenRuns } from './open-runs.js';
import type { Program } from './program.js';
import type { Owner, Scope } from './scope.js';
import { AttemptContext, idempotencyKeyOf } from './step-context.js';
import type { StepLog } from './step-log.js';
import { StepWait } from './step-wait.js';
import { Trace } from './trace.js';
import { Journal, type Success } from './checkpoints/journal.js';
import { type UndoHost, UndoLog } from './undo/undo-log.js';
import { undo } from './undo/undo.js';

/** What a lifecycle needs of its run's scheduler. */
export interface Scheduler {
  readonly values: readonly unknown[];
  runningSteps(): PlannedStep[];
  /** Starts no more steps. */
  stop(): void;
  resolve(output: unknown): void;
  reject(error: unknown): void;
}

let lastRunId = 0;

/**
 * All of a run but the order of its steps: what it holds, how it fails, and for how long it waits
 * for its steps before it is cleaned up and settles.
 */
export class Lifecycle implements RunHandle, UndoHost, AwaitedRun {
  readonly runId = ++lastRunId;
  readonly workflow: string;
  readonly stepLog: StepLog;
  readonly openRuns: OpenRuns;
  trace: Trace | undefined = undefined;
  journal: Journal | undefined = undefined;
  job: JobHooks | undefined = undefined;
  parent: ParentLink | undefined = undefined;
  waitForSteps: boolean | number | undefined;
  jobLimit: number | undefined = undefined;
  hasUndos: boolean;
  isEnding = false;
  isSettled = false;
  position = -1;

  private failure: Failure | undefined = undefined;
  private output: unknown = undefined;
  /** Whether no step is running and none will start. */
  private isIdle = false;
  private holdsSignal = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  private stopWatching: (() => void) | undefined = undefined;
  private onIdle: (() => void) | undefined = undefined;
  private onSettled: ((failure: Failure | undefined) => void) | undefined = undefined;
  private madeEnded: Promise<Failure | undefined> | undefined = undefined;
  private madeCancellation: Cancellation | undefined = undefined;
  private madeScope: Scope | undefined = undefined;
  private madeUndoLog: UndoLog | undefined = undefined;
  private madeWait: StepWait | undefined = undefined;

  constructor(
    private readonly program: Program,
    private readonly options: RunOptions | undefined,
    private readonly scheduler: Scheduler,
  ) {
    this.workflow = program.plan.name;
    this.stepLog = program.stepLog;
    this.openRuns = program.environment.openRuns;
    this.waitForSteps = program.environment.settings.waitForSteps;
    this.hasUndos = program.compensates;
  }

  get codecs() {
    return this.program.environment.settings.codecs;
  }

  get hasFailed(): boolean {
    return this.failure !== undefined;
  }

  get waitsOnFailure(): boolean {
    return this.hasUndos || this.waitsForAll || this.jobLimit !== undefined;
  }

  get mayNeedAbort(): boolean {
    return this.holdsSignal && !this.failure;
  }

  get cancellation(): Cancellation {
    if (!this.holdsSignal) this.noteSignal();
    return this.ownCancellation;
  }

  get undoLog(): UndoLog {
    return (this.madeUndoLog ??= new UndoLog(this));
  }

  get scope(): Scope {
    return (this.madeScope ??= this.program.createScope(this.options));
  }

  get ended(): Promise<Failure | undefined> {
    if (this.isSettled) return Promise.resolve(this.failure);
    return (this.madeEnded ??= new Promise((resolve) => (this.onSettled = resolve)));
  }

  private get waitsForAll(): boolean {
    return this.waitForSteps !== undefined && this.waitForSteps !== false;
  }

  private get wait(): StepWait {
    return (this.madeWait ??= new StepWait(() => this.endIfDone()));
  }

  private get ownCancellation(): Cancellation {
    if (this.madeCancellation) return this.madeCancellation;
    const cancellation = (this.madeCancellation = new Cancellation());
    if (this.failure) cancellation.abort(this.failure.error);
    else if (!this.isSettled) this.openRuns.add(this);
    return cancellation;
  }

  begin(extras: RunExtras | undefined): void {
    const { options, program } = this;
    const { events, settings } = program.environment;
    if (extras) this.use(extras);
    if (options?.parent)
      this.inherit(new ParentLink(this, AttemptContext.originOf(options.parent)));
    if (this.waitsForAll) this.openRuns.addAwaited(this);

    const listener = extras?.listener ?? this.parent?.outer.trace?.innerListener;
    if (events.observed || listener) {
      this.trace = new Trace(this, events, listener);
      this.trace.runStarted(extras?.trigger ?? 'call');
    }
    if (settings.timeout !== undefined) this.limitTo(settings.timeout);
    if (options?.signal) this.follow(options.signal);
    if (!this.failure) this.parent?.follow();
  }

  ownerOf(step: PlannedStep): MaybePromise<Owner> {
    return this.program.ownerOf(step) ?? this.scope.instanceOf(step.component);
  }

  idempotencyKey(step: PlannedStep, item: number | undefined): string {
    return idempotencyKeyOf(this, step, item);
  }

  onAbort(listener: AbortListener): () => void {
    return this.ownCancellation.onAbort(listener);
  }

  noteSignal(): void {
    this.holdsSignal = true;
    this.parent?.outer.noteSignal();
  }

  mayRecoverFrom(error: unknown): boolean {
    return !this.failure && !this.job?.isControlError(error);
  }

  /** Keeps the step's per-run component from being disposed under `work`. */
  holdComponent(step: PlannedStep, work: PromiseLike<unknown>): void {
    if (!this.program.ownerOf(step)) this.scope.holdFor(work);
  }

  /** Notes work of a step that may outlast the step. */
  track(step: PlannedStep, work: PromiseLike<unknown>, precedesUndo?: () => boolean): void {
    this.holdComponent(step, work);
    if (this.waitsForAll || precedesUndo) this.wait.add(step, work, precedesUndo);
  }

  undo(success: Success): Promise<boolean> {
    return undo(this, success);
  }

  noteLateSuccess(step: PlannedStep): void {
    if (!this.isSettled || !this.failure) return;
    if ((this.waitForSteps ?? this.jobLimit) !== undefined) return;
    const hasSignal = takes(step, 'signal') || (takes(step, 'context') && this.holdsSignal);
    if (!hasSignal) this.stepLog.succeededAfterRejection(step);
  }

  logRunningSteps(limit: number): void {
    if (this.isEnding) return;
    const steps = [...this.scheduler.runningSteps(), ...this.wait.steps];
    this.stepLog.outlastedWait(steps, limit);
  }

  /** The first error wins: no step starts after it, and running ones see their signal abort. */
  fail(error: unknown): void {
    if (this.failure || this.isSettled) return;
    // Every step has succeeded, and a run that waits could not reject any sooner than it resolves.
    if (this.waitsOnFailure && (this.parent ? this.isEnding : this.isIdle)) return;
    this.failure = { error };
    this.scheduler.stop();
    this.madeCancellation?.abort(error);
    if (this.waitsOnFailure) this.limitWait();
    else this.settle(this.failure);
  }

  failAt(step: PlannedStep, error: unknown): void {
    this.trace?.stepFailed(step, error);
    this.fail(error);
  }

  /** Called once, when no step is running and none will start. */
  finish(output: unknown): void {
    this.isIdle = true;
    this.output = output;
    this.onIdle?.();
    this.endIfDone();
  }

  settle(failure: Failure | undefined): void {
    if (this.isSettled) return;
    this.failure = failure;
    this.isSettled = true;
    this.stopWatching?.();
    this.parent?.unfollow();
    if (this.madeCancellation) {
      clearTimeout(this.timer);
      this.openRuns.delete(this);
    }
    if (this.position >= 0) this.openRuns.deleteAwaited(this);
    this.trace?.runEnded(failure);
    if (failure) this.scheduler.reject(failure.error);
    else this.scheduler.resolve(this.output);
    this.onSettled?.(failure);
  }

  private use({ job, checkpoints, waitForSteps }: RunExtras): void {
    this.job = job;
    this.jobLimit = waitForSteps;
    if (!checkpoints) return;
    this.journal = new Journal(checkpoints);
    const restored = this.journal.restore(this.program.plan, this.scheduler.values);
    for (const success of restored) this.undoLog.add(success);
  }

  private inherit(parent: ParentLink): void {
    this.parent = parent;
    this.job = parent.outer.job;
    this.jobLimit = parent.outer.jobLimit;
    // The outer run cannot wait for steps that this one has left behind.
    if (!this.waitsForAll) this.waitForSteps = parent.outer.waitForSteps ?? this.waitForSteps;
  }

  private limitTo(timeout: number): void {
    const message = `Workflow "${this.workflow}" took longer than its timeout of ${timeout} ms.`;
    this.timer = setTimeout(() => this.fail(new WorkflowError('TIMEOUT', message)), timeout);
    this.onAbort(() => clearTimeout(this.timer));
  }

  private follow(signal: AbortSignal): void {
    if (signal.aborted) this.fail(signal.reason);
    else if (!this.failure) this.stopWatching = watchSignal(signal, (reason) => this.fail(reason));
  }

  private limitWait(): void {
    // What a running step did can be undone only once it has ended, so only the user bounds that.
    const limit = this.waitsForAll || this.hasUndos ? limitOf(this.waitForSteps) : this.jobLimit;
    if (limit === undefined || this.isEnding) return;
    this.wait.limitTo(limit, () => {
      this.logRunningSteps(limit);
      this.journal?.stopSaving();
      if (!this.isIdle) this.madeScope?.holdFor(new Promise<void>((idle) => (this.onIdle = idle)));
      this.end();
    });
  }

  private endIfDone(): void {
    if (!this.isIdle || this.isEnding) return;
    const wait = this.madeWait;
    const mustWait = wait && (this.waitsForAll ? !wait.isEmpty : this.failure && wait.delaysUndo);
    if (mustWait) this.limitWait();
    else this.end();
  }

  private end(): void {
    const { failure, madeUndoLog: undoLog, madeScope: scope } = this;
    this.isEnding = true;
    this.madeWait?.stopTimer();
    if (!failure && this.job && !this.parent) undoLog?.offerTo(this.job);
    if (!failure && undoLog && this.parent?.handOver(undoLog, scope)) this.settle(failure);
    else if (scope || (failure && undoLog)) void cleanUp(this, failure, undoLog, scope);
    else this.settle(failure);
  }
}
