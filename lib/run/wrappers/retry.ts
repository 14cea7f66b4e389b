import { orElse } from '../../support/maybe-async.js';
import type { Call, Wrapper } from '../call.js';
import { type Retried, retryAfter } from '../retries.js';
import { mayRecoverFrom } from '../run-handle.js';

export const withRetry: Wrapper = (inner, step) => {
  const { retry } = step.options;
  if (retry === undefined) return inner;

  const retried = (call: Call): Retried => ({
    job: call.run.job,
    cancellation: call.useCancellation(),
    isFinal: (error) => !mayRecoverFrom(call.run, error),
    beforeWait(attempt, delay, error) {
      call.run.trace?.retrying(step, { item: call.name.item, attempt, delay, error });
      return call.undoInnerRuns(error);
    },
    attempt() {
      call.countAttempt();
      return inner(call);
    },
  });

  return (call) =>
    orElse(
      () => inner(call),
      (error) => retryAfter(error, retry, retried(call)),
    );
};
