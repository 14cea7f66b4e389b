import { AsyncResource } from 'node:async_hooks';
import { WorkflowError } from '../../model/errors.js';
import { Cancellation, watchSignal } from '../../support/cancellation.js';
import type { Call, Invoke, Wrapper } from '../call.js';
import type { Success } from '../undo/journal.js';

export const withPolicy: Wrapper = (inner, step) => {
  const { policy } = step.options;
  if (policy === undefined) return inner;

  return async (call) => {
    const attempts = new Attempts(inner, call, step.name);
    // A bulkhead starts a queued call from the end of another, which may be another user's.
    const context = new AsyncResource('TypedWorkflowPolicy');
    let stopListening: (() => void) | undefined;
    let outcome: Outcome;
    try {
      const result = await new Promise((resolve, reject) => {
        // cockatiel ignores an abort in its queue and in its backoff.
        stopListening = call.cancellation.onAbort((reason) => attempts.isRunning || reject(reason));
        const executed = policy.execute(
          (given) => context.runInAsyncScope(() => attempts.start(given?.signal)),
          call.cancellation.signal,
        );
        Promise.resolve(executed).then(resolve, reject);
      });
      outcome = { result };
      return result;
    } finally {
      stopListening?.();
      attempts.end(outcome);
    }
  };
};

/** What the policy gave, unless it failed. */
type Outcome = { readonly result: unknown } | undefined;

/**
 * The attempts that a policy makes for one call. It never says which it has given up on, so an
 * attempt counts as dropped when the next starts, or when the policy ends without its result.
 */
class Attempts {
  isRunning = false;
  private isOver = false;
  private latest: Call | undefined = undefined;
  private success: Success | undefined = undefined;

  constructor(
    private readonly inner: Invoke,
    private readonly call: Call,
    private readonly step: string,
  ) {}

  /** Runs an attempt that both the run and the policy can abort. */
  async start(signal: AbortSignal | undefined): Promise<unknown> {
    const run = this.call.cancellation;
    run.throwIfAborted();
    signal?.throwIfAborted();
    if (this.isOver) throw this.stoppedWaiting();
    this.dropLatest();

    const attempt = (this.latest = this.call.attempt(new Cancellation()));
    attempt.onSuccess = (success) => (this.success = success);
    const abort = (reason: unknown) =>
      attempt.cancellation.abort(run.aborted ? run.reason : reason);
    const stops = [run.onAbort(abort), signal && watchSignal(signal, abort)];
    this.isRunning = true;
    try {
      return await this.inner(attempt);
    } finally {
      if (this.latest === attempt) this.isRunning = false;
      for (const stop of stops) stop?.();
    }
  }

  end(outcome: Outcome): void {
    this.isOver = true;
    const { success, call } = this;
    // A failed run undoes it in its turn.
    if (success && (call.run.hasFailed || this.isUsed(success, outcome))) call.succeeded(success);
    else this.dropLatest();
  }

  // A policy may change a result. But if it had aborted the attempt, this one is its own fallback.
  private isUsed({ result }: Success, outcome: Outcome): boolean {
    if (!outcome) return false;
    return Object.is(outcome.result, result) || !this.latest!.cancellation.aborted;
  }

  private dropLatest(): void {
    if (this.isRunning) this.latest!.abandon(this.stoppedWaiting());
    if (this.success) this.call.run.undoLog.undoInBackground(this.success);
    this.success = undefined;
  }

  private stoppedWaiting(): WorkflowError {
    return new WorkflowError('TIMEOUT', `The policy of ${this.step} stopped waiting.`);
  }
}
