import type { RetryOptions } from '../model/step-options.js';
import { type Cancellation, sleep } from '../support/cancellation.js';
import { yieldIfBusy } from '../support/event-loop.js';
import { andThen, isThenable, type MaybePromise } from '../support/maybe-async.js';
import type { JobHooks } from './job.js';

/** A step or an undo whose first attempt has failed. */
export interface Retried {
  readonly job: JobHooks | undefined;
  /** Ends a wait between attempts. */
  readonly cancellation: Cancellation;
  /** Whether anything but the options forbids another attempt. */
  isFinal(error: unknown): boolean;
  /** Called before each wait, with the number of the attempt that failed. */
  beforeWait?(attempt: number, delay: number, error: unknown): MaybePromise<void>;
  attempt(): unknown;
}

/** Makes the attempts after the first, with exponential backoff and jitter. */
export function retryAfter(firstError: unknown, options: RetryOptions, work: Retried): unknown {
  const { attempts, delay = 100, factor = 2, retryIf } = options;
  const { maxDelay = Math.max(30_000, delay) } = options;

  /** Throws the error, unless it is worth another attempt. */
  function check(attempt: number, error: unknown): MaybePromise<void> {
    if (attempt >= attempts || work.isFinal(error)) throw error;
    return andThen(retryIf ? retryIf(error) : !work.job?.isUnrecoverable(error), (isWanted) => {
      if (!isWanted || work.isFinal(error)) throw error;
    });
  }

  async function tryAgain(error: unknown): Promise<unknown> {
    let ceiling = Math.min(delay, maxDelay);
    for (let attempt = 1; ; attempt++) {
      const wait = Math.min(ceiling, Math.ceil((ceiling * (1 + Math.random())) / 2));
      ceiling = Math.min(ceiling * factor, maxDelay);
      const prepared = work.beforeWait?.(attempt, wait, error);
      if (isThenable(prepared)) await prepared;
      const paused = wait > 0 ? sleep(wait, work.cancellation) : yieldIfBusy();
      if (isThenable(paused)) await paused;
      work.cancellation.throwIfAborted();
      try {
        return await work.attempt();
      } catch (next) {
        await check(attempt + 1, (error = next));
      }
    }
  }

  // The first check is not async, so that a sync step's final error stops the run at once.
  return andThen(check(1, firstError), () => tryAgain(firstError));
}
