import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { WorkflowError } from '../../model/errors.js';
import { Cancellation, watchSignal } from '../../support/cancellation.js';
import { yieldIfBusy } from '../../support/event-loop.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Call, Invoke, Wrapper } from '../call.js';
import type { Success } from '../undo/success.js';

/** The call whose policy the current async context comes from. */
const current = new AsyncLocalStorage<object>();
let inProgress = 0;

export const withPolicy: Wrapper = (inner, step) => {
  const { policy } = step.options;
  if (policy === undefined) return inner;

  return async (call) => {
    const attempts = new Attempts(inner, call, step.name);
    const [marker, context] = [{}, new AsyncResource('TypedWorkflowPolicy')];
    // The step should see an async context that the policy opens, such as a transaction. But a
    // bulkhead starts a queued call from within the call before it, which may be another user's. If
    // the marker is missing, that has happened, and the step gets its own run's context back.
    const start = (given?: { signal: AbortSignal }) =>
      current.getStore() === marker
        ? attempts.start(given?.signal)
        : context.runInAsyncScope(() => attempts.start(given?.signal));
    const cancellation = call.useCancellation();
    let stopListening: (() => void) | undefined;
    let result: unknown;
    inProgress++;
    try {
      result = await new Promise((resolve, reject) => {
        attempts.onControlError = reject;
        // cockatiel ignores an abort while a call is queued or backing off, so we reject for it.
        stopListening = cancellation.onAbort((reason) => attempts.isRunning || reject(reason));
        current.run(marker, () => {
          Promise.resolve(policy.execute(start, cancellation.signal)).then(resolve, reject);
        });
      });
    } catch (error) {
      attempts.end(undefined);
      throw error;
    } finally {
      stopListening?.();
      // While enabled, an AsyncLocalStorage slows every promise in the process.
      if (--inProgress === 0) current.disable();
    }
    if (!attempts.end({ result })) await attempts.undoInnerRuns();
    return result;
  };
};

type Outcome = { readonly result: unknown } | undefined;

/**
 * The attempts that a policy makes for one call. It never says which it has given up on, so an
 * attempt counts as dropped when the next starts, or when the policy ends without its result.
 */
class Attempts {
  isRunning = false;
  onControlError: ((error: unknown) => void) | undefined = undefined;
  private isOver = false;
  private latest: Call | undefined = undefined;
  /** What the latest attempt gave, unless it has failed or is still running. */
  private outcome: Outcome = undefined;
  private success: Success | undefined = undefined;

  constructor(
    private readonly inner: Invoke,
    private readonly call: Call,
    private readonly step: string,
  ) {}

  /** Runs an attempt that both the run and the policy can abort. */
  async start(signal: AbortSignal | undefined): Promise<unknown> {
    this.throwIfOver(signal);
    if (this.latest) {
      this.dropLatest();
      // A policy may retry with no delay, as `retry` may.
      const ready = andThen(this.undoInnerRuns(), yieldIfBusy);
      if (isThenable(ready)) {
        await ready;
        this.throwIfOver(signal);
        // A policy that hedges may have started another meanwhile.
        this.dropLatest();
      }
      this.call.countAttempt();
    }

    const run = this.call.useCancellation();
    const attempt = (this.latest = this.call.attempt(new Cancellation()));
    attempt.onSuccess = (success) => (this.success = success);
    const abort = (reason: unknown) =>
      attempt.useCancellation().abort(run.aborted ? run.reason : reason);
    const stops = [run.onAbort(abort), signal && watchSignal(signal, abort)];
    this.isRunning = true;
    try {
      const result = await this.inner(attempt);
      if (this.latest === attempt) this.outcome = { result };
      return result;
    } catch (error) {
      if (this.call.run.job?.isControlError(error)) this.onControlError?.(error);
      throw error;
    } finally {
      if (this.latest === attempt) this.isRunning = false;
      for (const stop of stops) stop?.();
    }
  }

  /** `given` is the policy's result, if it has one. Gives whether that is the latest attempt's. */
  end(given: Outcome): boolean {
    this.isOver = true;
    const { success, call } = this;
    const isUsed = this.isUsed(given);
    // If the run has failed, it takes the success anyway, to undo it in order with the others.
    if (success && (isUsed || call.run.lifecycle.hasFailed)) call.succeeded(success);
    else this.dropLatest();
    return isUsed;
  }

  undoInnerRuns(): MaybePromise<void> {
    const { call } = this;
    if (!call.run.lifecycle.hasFailed) return call.undoInnerRuns(this.stoppedWaiting());
  }

  /**
   * A policy may give a changed copy of the attempt's result, which still counts as using it. But if
   * it had aborted the attempt, a different result is the policy's own fallback.
   */
  private isUsed(given: Outcome): boolean {
    const own = this.success ?? this.outcome;
    if (!given || !own) return false;
    return Object.is(given.result, own.result) || !this.latest!.useCancellation().aborted;
  }

  private dropLatest(): void {
    if (this.isRunning) this.latest!.abandon(this.stoppedWaiting());
    if (this.success) this.call.lateSuccesses!.add(this.success);
    this.isRunning = false;
    this.success = this.outcome = undefined;
  }

  private throwIfOver(signal: AbortSignal | undefined): void {
    this.call.useCancellation().throwIfAborted();
    signal?.throwIfAborted();
    if (this.isOver) throw this.stoppedWaiting();
  }

  private stoppedWaiting(): WorkflowError {
    return new WorkflowError('TIMEOUT', `The policy of ${this.step} stopped waiting.`);
  }
}
