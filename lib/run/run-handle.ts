import type { PlannedStep } from '../graph/plan.js';
import type { ValueCodec } from '../model/value-codec.js';
import type { AbortListener, Cancellation } from '../support/cancellation.js';
import type { MaybePromise } from '../support/maybe-async.js';
import type { Journal } from './checkpoints/journal.js';
import type { CallName } from './effects/call-path.js';
import type { RunKeys } from './effects/run-keys.js';
import type { WorkCounter } from './extras.js';
import type { InnerRuns } from './inner-runs.js';
import type { JobHooks } from './job.js';
import type { Lifecycle } from './lifecycle.js';
import type { OpenRuns } from './open-runs.js';
import type { Owner, Scope } from './scope.js';
import type { StepLog } from './step-log.js';
import type { Trace } from './trace.js';
import type { Undoer, UsedKey } from './undo/success.js';
import type { UndoLog } from './undo/undo-log.js';

/** What the wrappers of a step, its undo and the runs that it starts may touch of its run. */
export interface RunHandle extends Undoer {
  readonly runId: number;
  readonly lifecycle: Lifecycle;
  /** The run that started this one with `parent`. */
  readonly outer: RunHandle | undefined;
  readonly job: JobHooks | undefined;
  /** Set if whoever started the run, such as a cache load, must know whether steps are still running. */
  readonly work: WorkCounter | undefined;
  readonly journal: Journal | undefined;
  readonly trace: Trace | undefined;
  readonly stepLog: StepLog;
  readonly openRuns: OpenRuns;
  readonly codecs: readonly ValueCodec[] | undefined;

  // Most runs need none of these three, so each is made by the first call.
  keys(): RunKeys;
  undoLog(): UndoLog;
  scope(): Scope;

  /** The step's component, which is made now if it is one of the run's own. */
  ownerOf(step: PlannedStep): MaybePromise<Owner>;
  /** Whether that component is made for a `request` or `contextId` that the run was given. */
  needsCaller(step: PlannedStep): boolean;
  /** Reports a step's error. Unless it `isSettled`, the run fails now, even with items in flight. */
  stepFailed(step: PlannedStep, error: unknown, isSettled?: boolean): void;
  /** Warns if the run has rejected already, and its caller cannot have expected more work. */
  noteLateSuccess(step: PlannedStep): void;
}

/** One attempt at a step or at its undo, as its `StepContext` and the runs that it starts see it. */
export interface Attempt {
  readonly run: RunHandle;
  readonly name: CallName;
  /** From 1. */
  readonly number: number;
  /** Whether the step has stopped waiting for this attempt. */
  readonly isAbandoned: boolean;
  innerRuns(): InnerRuns;
  /** Only for a step that takes a `StepContext`. */
  key(): UsedKey;
  useCancellation(): Cancellation;
  onAbort(listener: AbortListener): () => void;
}

/** The run that was started with no `parent`. */
export function rootOf(run: RunHandle): RunHandle {
  return run.outer ? rootOf(run.outer) : run;
}

/** Notes work that may outlast its step. It keeps the component alive, and the run may wait for it. */
export function track(
  run: RunHandle,
  step: PlannedStep,
  work: PromiseLike<unknown>,
  precedesUndo?: () => boolean,
): void {
  run.holdComponent(step, work);
  run.lifecycle.waitFor(step, work, precedesUndo);
}

/** Whether a step may retry or hide this error. */
export function mayRecoverFrom({ lifecycle, job }: RunHandle, error: unknown): boolean {
  return !lifecycle.hasFailed && !job?.isControlError(error);
}
