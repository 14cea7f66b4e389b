import { sleep } from '../../support/cancellation.js';
import { orElse } from '../../support/maybe-async.js';
import type { Call, Wrapper } from '../call.js';

export const withRetry: Wrapper = (inner, step) => {
  const { retry } = step.options;
  if (retry === undefined) return inner;
  const { attempts, delay = 100, factor = 2, maxDelay = Math.max(30_000, delay), retryIf } = retry;

  const shouldRetry = (call: Call, attempt: number, error: unknown) =>
    attempt < attempts && !call.run.hasFailed && (retryIf === undefined || retryIf(error));

  async function tryAgain(call: Call, error: unknown): Promise<unknown> {
    let ceiling = Math.min(delay, maxDelay);
    for (let attempt = 1; ; attempt++) {
      const wait = Math.min(ceiling, Math.ceil((ceiling * (1 + Math.random())) / 2));
      ceiling = Math.min(ceiling * factor, maxDelay);
      call.run.trace?.retrying(step, { item: call.item, attempt, delay: wait, error });
      if (wait > 0) await sleep(wait, call.cancellation);
      call.cancellation.throwIfAborted();
      try {
        return await inner(call);
      } catch (next) {
        if (!shouldRetry(call, attempt + 1, next)) throw next;
        error = next;
      }
    }
  }

  return (call) =>
    orElse(
      () => inner(call),
      (error) => {
        // Thrown from here, a sync step's last failure stops the run before anything else starts.
        if (!shouldRetry(call, 1, error)) throw error;
        return tryAgain(call, error);
      },
    );
};
