import { randomUUID } from 'node:crypto';
import type { Plan, PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import { watchSignal } from '../support/cancellation.js';
import type { MaybePromise } from '../support/maybe-async.js';
import type { Journal } from './checkpoints/journal.js';
import { cleanUp } from './clean-up.js';
import { EffectRecord } from './effects/effect-record.js';
import { RunKeys } from './effects/run-keys.js';
import type { RunExtras, WorkCounter } from './extras.js';
import type { Failure } from './failure.js';
import type { JobHooks } from './job.js';
import { Lifecycle, type SteeredRun } from './lifecycle.js';
import { takes } from './method.js';
import type { OpenRuns } from './open-runs.js';
import { ParentLink } from './parent-link.js';
import type { Program } from './program.js';
import type { RunHandle } from './run-handle.js';
import type { Owner, Scope } from './scope.js';
import { AttemptContext } from './step-context.js';
import type { StepLog } from './step-log.js';
import { Trace } from './trace.js';
import type { Success, UndoRequest } from './undo/success.js';
import { UndoLog } from './undo/undo-log.js';
import { undo } from './undo/undo.js';

/** The side of a run that starts its steps. */
export interface Scheduler {
  readonly input: unknown;
  readonly isIdle: boolean;
  runningSteps(): PlannedStep[];
  stop(): void;
  settle(failure: Failure | undefined): void;
}

const PROCESS_ID = randomUUID();
let lastRunId = 0;

/** What a run has besides its schedule: its lifecycle, components, keys, undos and trace. */
export class RunParts implements RunHandle, SteeredRun {
  readonly runId = ++lastRunId;
  readonly lifecycle: Lifecycle;
  readonly outer: RunParts | undefined;
  readonly job: JobHooks | undefined;
  trace: Trace | undefined = undefined;
  private readonly link: ParentLink | undefined;
  private madeKeys: RunKeys | undefined = undefined;
  private madeUndoLog: UndoLog | undefined;
  private madeScope: Scope | undefined = undefined;
  private releaseScope: (() => void) | undefined = undefined;

  constructor(
    private readonly program: Program,
    private readonly scheduler: Scheduler,
    private readonly options: RunOptions | undefined,
    private readonly extras: RunExtras | undefined,
  ) {
    const origin = options?.parent && AttemptContext.originOf(options.parent);
    const outer = (this.outer = origin?.attempt.run as RunParts | undefined);
    this.job = outer?.job ?? extras?.job;
    this.madeUndoLog = extras?.undoLog;
    extras?.work?.workBegan();
    // An inner run inherits `waitForSteps`. The outer run waits only for the inner run to end, and
    // would otherwise miss steps that are still running in it.
    const own = program.environment.settings.waitForSteps;
    const waitForSteps =
      (own ?? false) === false ? (outer?.lifecycle.rules.waitForSteps ?? own) : own;
    const hasUndos = program.compensates || this.madeUndoLog?.isEmpty === false;
    const rules = { waitForSteps, hasUndos, isInJob: this.job !== undefined };
    this.lifecycle = new Lifecycle(this, rules, outer?.lifecycle);
    this.link = origin && new ParentLink(this.lifecycle, origin, outer!.link);
  }

  get plan(): Plan {
    return this.program.plan;
  }

  get stepLog(): StepLog {
    return this.program.stepLog;
  }

  get openRuns(): OpenRuns {
    return this.program.environment.openRuns;
  }

  get codecs() {
    return this.program.environment.settings.codecs;
  }

  get journal(): Journal | undefined {
    return this.madeUndoLog?.journal;
  }

  get work(): WorkCounter | undefined {
    return this.extras?.work;
  }

  get isIdle(): boolean {
    return this.scheduler.isIdle;
  }

  /** Connects the run to everything that can fail it from outside. Call it before the first step. */
  begin(): void {
    const { lifecycle } = this;
    const { events, settings } = this.program.environment;
    lifecycle.begin();
    if (events.observed) this.trace = new Trace(this, events);
    this.trace?.runStarted(this.extras?.trigger ?? 'call');
    if (settings.timeout !== undefined) this.failAfter(settings.timeout);
    if (this.options?.signal) this.failWith(this.options.signal);
    if (!lifecycle.hasFailed) this.link?.follow(this.plan);
  }

  /** Call it once, when no step is running and none will start. */
  stepsEnded(): void {
    this.releaseScope?.();
    this.work?.workEnded();
    this.lifecycle.stepsEnded();
  }

  keys(): RunKeys {
    if (this.madeKeys) return this.madeKeys;
    const { job, link, outer } = this;
    const record =
      outer?.keys().record ?? job?.effects ?? new EffectRecord([PROCESS_ID, this.runId]);
    const place = link?.placeOf(this.plan.name, this.scheduler.input) ?? {
      mayRunAgain: job !== undefined,
      mayGiveOtherResults: job?.repeatsSteps ?? false,
    };
    this.madeKeys = new RunKeys(record, this, place);
    if (job && !outer && record.notes.size > 0) this.madeKeys.loadReaders();
    return this.madeKeys;
  }

  undoLog(): UndoLog {
    return (this.madeUndoLog ??= new UndoLog());
  }

  scope(): Scope {
    if (this.madeScope) return this.madeScope;
    const scope = (this.madeScope = this.program.createScope(this.options));
    // The run may stop waiting for its steps, but their components must last until they have ended.
    if (!this.isIdle) this.releaseScope = scope.hold();
    return scope;
  }

  ownerOf(step: PlannedStep): MaybePromise<Owner> {
    return this.program.ownerOf(step) ?? this.scope().instanceOf(step.component);
  }

  needsCaller(step: PlannedStep): boolean {
    const given = this.options?.request ?? this.options?.contextId;
    return given !== undefined && !this.program.ownerOf(step);
  }

  holdComponent(step: PlannedStep, work: PromiseLike<unknown>): void {
    if (!this.program.ownerOf(step)) this.scope().holdFor(work);
    const counter = this.work;
    if (!counter) return;
    const end = () => counter.workEnded();
    counter.workBegan();
    work.then(end, end);
  }

  stepFailed(step: PlannedStep, error: unknown, isSettled = false): void {
    this.extras?.progress?.stepFailed(step, error);
    this.trace?.stepFailed(step, error, isSettled);
    if (!isSettled) this.lifecycle.fail(error);
  }

  noteLateSuccess(step: PlannedStep): void {
    const { state, hasFailed, rules, isAbortSeen } = this.lifecycle;
    if (state !== 'ended' || !hasFailed || rules.isInJob || rules.waitForSteps !== undefined)
      return;
    const hasSignal = takes(step, 'signal') || (takes(step, 'context') && isAbortSeen);
    if (!hasSignal) this.stepLog.succeededAfterRejection(step);
  }

  /** Undoes one success, even after the run. If its components are disposed by then, new ones are made. */
  undo(success: Success, request: UndoRequest = {}): Promise<Failure | undefined> {
    if (this.program.ownerOf(success.step)) return undo(this, success, request);
    const { state, hasFailed, hasStoppedWaiting } = this.lifecycle;
    // A run whose disposal has just failed undoes its steps on those same components.
    const isDisposing = state === 'cleaning' && !hasFailed;
    const isReopened = hasStoppedWaiting && !isDisposing && !this.madeScope?.isOpen;
    if (isReopened) this.madeScope = undefined;
    const undone = undo(this, success, request);
    this.holdComponent(success.step, undone);
    // The hold puts this off until the undo has ended.
    if (isReopened) void this.scope().dispose();
    return undone;
  }

  stop(): void {
    this.scheduler.stop();
  }

  logStillRunning(others: readonly PlannedStep[], limit: number): void {
    this.stepLog.outlastedWait([...this.scheduler.runningSteps(), ...others], limit);
  }

  cleanUp(failure: Failure | undefined): Promise<Failure | undefined> | undefined {
    const { madeUndoLog: undoLog, madeScope: scope } = this;
    this.journal?.stopSaving();
    if (!failure && undoLog && this.link?.handOver(undoLog, scope)) return undefined;
    return scope || (failure && undoLog) ? cleanUp(this, failure, undoLog, scope) : undefined;
  }

  settle(failure: Failure | undefined): void {
    if (failure && this.journal) this.madeKeys?.saveReaders();
    this.trace?.runEnded(failure);
    this.scheduler.settle(failure);
  }

  private failAfter(timeout: number): void {
    const { lifecycle } = this;
    const message = `Workflow "${this.plan.name}" took longer than its timeout of ${timeout} ms.`;
    const timer = setTimeout(() => lifecycle.fail(new WorkflowError('TIMEOUT', message)), timeout);
    const stopTimer = () => clearTimeout(timer);
    lifecycle.onAbort(stopTimer);
    lifecycle.atEnd(stopTimer);
  }

  private failWith(signal: AbortSignal): void {
    const { lifecycle } = this;
    if (signal.aborted) lifecycle.fail(signal.reason);
    else lifecycle.atEnd(watchSignal(signal, (reason) => lifecycle.fail(reason)));
  }
}
