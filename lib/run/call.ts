import type { AsyncResource } from 'node:async_hooks';
import type { Plan, PlannedStep } from '../graph/plan.js';
import type { ValueCodec } from '../model/value-codec.js';
import type { AbortListener, Cancellation } from '../support/cancellation.js';
import type { MaybePromise } from '../support/maybe-async.js';
import { type Attempt, InnerRuns, type LinkedRun } from './inner-runs.js';
import type { OpenRuns } from './open-runs.js';
import type { Owner } from './scope.js';
import type { StepLog } from './step-log.js';
import type { Success } from './checkpoints/journal.js';
import type { LateSuccesses } from './undo/late-successes.js';

/** What a step's wrappers may touch of the run. */
export interface RunHandle extends LinkedRun {
  readonly hasFailed: boolean;
  /** Whether a failed run still needs to learn how its running steps end. */
  readonly waitsOnFailure: boolean;
  readonly openRuns: OpenRuns;
  readonly stepLog: StepLog;
  readonly codecs: readonly ValueCodec[] | undefined;
  /** Whether a step may retry or hide this error. */
  mayRecoverFrom(error: unknown): boolean;
  /** Fails the run now, even if some of the step's items are still in flight. */
  failAt(step: PlannedStep, error: unknown): void;
  /** Warns if the run has rejected already, and its caller cannot have expected more work. */
  noteLateSuccess(step: PlannedStep): void;
}

/** One call of a step, on its way through the step's wrappers. */
export class Call implements Attempt {
  /** Lets a wrapper further in stop waiting too. */
  onAbandon: ((reason: unknown) => void) | undefined = undefined;
  /** Set by a wrapper that may yet discard a success, which then goes to it and not to the run. */
  onSuccess: ((success: Success) => void) | undefined = undefined;
  /** Set for a step with an undo whose attempts can be abandoned. */
  lateSuccesses: LateSuccesses | undefined;
  /** Set for a step with an undo, which runs in it. */
  context: AsyncResource | undefined;
  /** Set when the wrapper that made this attempt has stopped waiting for it. */
  private abandoned = false;
  /** The call that all attempts are made from. It keeps the two fields below for them. */
  private readonly first: Call;
  private attempts = 1;
  private latestInnerRuns: InnerRuns | undefined = undefined;

  constructor(
    readonly run: RunHandle,
    readonly owner: Owner,
    /** Without the signal and the context, which differ from attempt to attempt. */
    readonly args: readonly unknown[],
    /** Under `each`: the item's index. */
    readonly item: number | undefined = undefined,
    private readonly own?: Cancellation,
    private readonly outer?: Call,
  ) {
    this.first = outer?.first ?? this;
    this.lateSuccesses = outer?.lateSuccesses;
    this.context = outer?.context;
  }

  get cancellation(): Cancellation {
    return this.own ?? this.run.cancellation;
  }

  get isAbandoned(): boolean {
    return this.abandoned || (this.outer?.isAbandoned ?? false);
  }

  get number(): number {
    return this.first.attempts;
  }

  get innerRuns(): InnerRuns {
    return (this.first.latestInnerRuns ??= new InnerRuns(0));
  }

  /** The same call, as an attempt that can be aborted alone. */
  attempt(cancellation: Cancellation): Call {
    return new Call(this.run, this.owner, this.args, this.item, cancellation, this);
  }

  countAttempt(): void {
    this.first.attempts++;
  }

  onAbort(listener: AbortListener): () => void {
    return (this.own ?? this.run).onAbort(listener);
  }

  abandon(reason: unknown): void {
    this.abandoned = true;
    this.lateSuccesses?.expect();
    this.cancellation.abort(reason);
    this.onAbandon?.(reason);
  }

  succeeded(success: Success): void {
    if (this.onSuccess) return this.onSuccess(success);
    if (this.outer) return this.outer.succeeded(success);
    this.lateSuccesses?.use(success);
    this.run.undoLog.add(success);
  }

  /** Call it before going on without a failed attempt: it undoes the runs that it started. */
  undoInnerRuns(error: unknown): MaybePromise<void> {
    const { first } = this;
    const discarded = first.latestInnerRuns;
    if (discarded === undefined) return;
    const { round, hasUndos } = discarded;
    first.latestInnerRuns = new InnerRuns((round as number) + (hasUndos ? 1 : 0));
    return discarded.discard(error);
  }
}

/** A step's method inside some of its wrappers. It returns a promise only if it has to. */
export type Invoke = (call: Call) => unknown;

/** Puts a feature around a step, or returns `inner` if the step does not use it. */
export type Wrapper = (inner: Invoke, step: PlannedStep, plan: Plan) => Invoke;
