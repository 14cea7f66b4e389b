import type { AsyncResource } from 'node:async_hooks';
import type { Plan, PlannedStep } from '../graph/plan.js';
import type { AbortListener, Cancellation } from '../support/cancellation.js';
import type { MaybePromise } from '../support/maybe-async.js';
import type { CallName } from './effects/call-path.js';
import { InnerRuns } from './inner-runs.js';
import { type Attempt, type RunHandle, track } from './run-handle.js';
import type { Owner } from './scope.js';
import { keepForUndo, type LateSuccesses } from './undo/late-successes.js';
import type { KeyedCall, Success, UsedKey } from './undo/success.js';

/** One call of a step, on its way through the step's wrappers. */
export class Call implements Attempt {
  /** Set by the timeout wrapper, so that it stops waiting when a policy abandons this attempt. */
  onAbandon: ((reason: unknown) => void) | undefined = undefined;
  /** Set by a wrapper that may yet discard a success, which then goes to it and not to the run. */
  onSuccess: ((success: Success) => void) | undefined = undefined;
  /** Set for a step with an undo whose attempts can be abandoned. */
  lateSuccesses: LateSuccesses | undefined;
  /** The async context that the step's undo will run in, if it has one. */
  context: AsyncResource | undefined;
  /** Set when the wrapper that made this attempt has stopped waiting for it. */
  private abandoned = false;
  /** The original call, which may be this one. It holds the next three fields for all its attempts. */
  private readonly first: Call;
  private attempts = 1;
  private latestInnerRuns: InnerRuns | undefined = undefined;
  private keyed: KeyedCall | undefined = undefined;

  constructor(
    readonly run: RunHandle,
    private readonly step: PlannedStep,
    readonly name: CallName,
    readonly owner: Owner,
    /** Without the signal and the context, which differ from attempt to attempt. */
    readonly args: readonly unknown[],
    private readonly own?: Cancellation,
    private readonly outer?: Call,
  ) {
    this.first = outer?.first ?? this;
    this.lateSuccesses = outer?.lateSuccesses;
    this.context = outer?.context;
  }

  get isAbandoned(): boolean {
    return this.abandoned || (this.outer?.isAbandoned ?? false);
  }

  get number(): number {
    return this.first.attempts;
  }

  /** The key of the latest attempt, if anything has needed it yet. */
  get knownKey(): UsedKey | undefined {
    const call = this.first.keyed;
    return call && { call, renewals: call.renewals };
  }

  key(): UsedKey {
    this.first.keyed ??= this.run.keys().callOf(this.step, this.name);
    return this.knownKey!;
  }

  innerRuns(): InnerRuns {
    return (this.first.latestInnerRuns ??= new InnerRuns());
  }

  useCancellation(): Cancellation {
    return this.own ?? this.run.lifecycle.useCancellation();
  }

  onAbort(listener: AbortListener): () => void {
    return (this.own ?? this.run.lifecycle).onAbort(listener);
  }

  /** The same call, as an attempt that can be aborted alone. */
  attempt(cancellation: Cancellation): Call {
    return new Call(this.run, this.step, this.name, this.owner, this.args, cancellation, this);
  }

  countAttempt(): void {
    this.first.attempts++;
  }

  /** Stops waiting for this attempt, and aborts it. Only for a call that `attempt()` has made. */
  abandon(reason: unknown): void {
    this.abandoned = true;
    this.lateSuccesses?.expect();
    this.own!.abort(reason);
    this.onAbandon?.(reason);
  }

  succeeded(success: Success): void {
    if (this.onSuccess) return this.onSuccess(success);
    if (this.outer) return this.outer.succeeded(success);
    this.lateSuccesses?.use(success);
    keepForUndo(this.run, success);
  }

  /**
   * Call it before going on without a failed attempt. It fails the runs that the attempt started, and
   * undoes those that had succeeded. Never rejects.
   */
  undoInnerRuns(error: unknown): MaybePromise<void> {
    const { first, run } = this;
    const withUndos = first.latestInnerRuns?.discard(error) ?? [];
    first.latestInnerRuns = undefined;
    if (withUndos.length === 0) return;
    const awaited = withUndos.filter((inner) => inner.precedesUndo());
    const ended = Promise.all(awaited.map(({ lifecycle }) => lifecycle.whenEnded()));
    const handedOver = withUndos.flatMap((inner) => inner.handedOver);
    const undone = run.undoLog().discard(handedOver, this.name, ended);
    track(run, this.step, undone, () => true);
    return undone;
  }
}

/** A step's method inside some of its wrappers. It returns a promise only if it has to. */
export type Invoke = (call: Call) => unknown;

/** Puts a feature around a step, or returns `inner` if the step does not use it. */
export type Wrapper = (inner: Invoke, step: PlannedStep, plan: Plan) => Invoke;
