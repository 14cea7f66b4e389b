import { sleep } from '../../model/cancellation.js';
import { orElse } from '../../model/maybe-async.js';
import type { Call, Wrapper } from '../call.js';

export const withRetry: Wrapper = (inner, step) => {
  const { retry } = step.options;
  if (retry === undefined) return inner;
  const { attempts, delay = 100, factor = 2, maxDelay = Math.max(30_000, delay), retryIf } = retry;

  async function tryAgain(call: Call, error: unknown): Promise<unknown> {
    let ceiling = Math.min(delay, maxDelay);
    for (let attempt = 1; attempt < attempts; attempt++) {
      if (call.run.hasFailed || (retryIf && !retryIf(error))) break;
      const wait = Math.min(ceiling, Math.ceil((ceiling * (1 + Math.random())) / 2));
      ceiling = Math.min(ceiling * factor, maxDelay);
      call.run.trace?.retrying(step, { item: call.item, attempt, delay: wait, error });
      if (wait > 0) await sleep(wait, call.cancellation);
      call.cancellation.throwIfAborted();
      try {
        return await inner(call);
      } catch (next) {
        error = next;
      }
    }
    throw error;
  }

  return (call) =>
    orElse(
      () => inner(call),
      (error) => tryAgain(call, error),
    );
};
