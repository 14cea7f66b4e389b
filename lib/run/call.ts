import type { Plan, PlannedStep } from '../graph/plan.js';
import type { Cancellation } from '../support/cancellation.js';
import type { OpenRuns } from './open-runs.js';
import type { Owner } from './scope.js';
import type { Trace } from './trace.js';
import type { Journal, Success } from './undo/journal.js';
import type { UndoLog } from './undo/undo-log.js';

/** What a step's wrappers may touch of the run. */
export interface RunHandle {
  readonly hasFailed: boolean;
  readonly cancellation: Cancellation;
  /** Whether a failed run still needs to learn how its running steps end. */
  readonly waitsForSteps: boolean;
  readonly openRuns: OpenRuns;
  readonly trace: Trace | undefined;
  readonly journal: Journal | undefined;
  readonly undoLog: UndoLog;
  /** Keeps the step's per-run component alive for work that the scheduler may not wait for. */
  holdFor(step: PlannedStep, work: PromiseLike<unknown>): void;
  /** Fails the run now, even if some of the step's items are still in flight. */
  failAt(step: PlannedStep, error: unknown): void;
}

/** One call of a step, on its way through the step's wrappers. */
export class Call {
  /** Set when the wrapper that made this attempt has stopped waiting for it. */
  private abandoned = false;
  /** Lets a wrapper further in stop waiting too. */
  onAbandon: ((reason: unknown) => void) | undefined = undefined;
  /** Set by a wrapper that may yet discard a success, which then goes to it and not to the run. */
  onSuccess: ((success: Success) => void) | undefined = undefined;

  constructor(
    readonly run: RunHandle,
    readonly owner: Owner,
    /** Without the signal, which differs from attempt to attempt. */
    readonly args: readonly unknown[],
    /** Under `each`: the item's index. */
    readonly item?: number,
    private readonly own?: Cancellation,
    private readonly outer?: Call,
  ) {}

  get cancellation(): Cancellation {
    return this.own ?? this.run.cancellation;
  }

  get isAbandoned(): boolean {
    return this.abandoned || (this.outer?.isAbandoned ?? false);
  }

  /** The same call, as an attempt that can be aborted alone. */
  attempt(cancellation: Cancellation): Call {
    return new Call(this.run, this.owner, this.args, this.item, cancellation, this);
  }

  abandon(reason: unknown): void {
    this.abandoned = true;
    this.cancellation.abort(reason);
    this.onAbandon?.(reason);
  }

  succeeded(success: Success): void {
    if (this.onSuccess) this.onSuccess(success);
    else if (this.outer) this.outer.succeeded(success);
    else this.run.undoLog.add(success);
  }
}

/** A step's method inside some of its wrappers. It returns a promise only if it has to. */
export type Invoke = (call: Call) => unknown;

/** Puts a feature around a step, or returns `inner` if the step does not use it. */
export type Wrapper = (inner: Invoke, step: PlannedStep, plan: Plan) => Invoke;
