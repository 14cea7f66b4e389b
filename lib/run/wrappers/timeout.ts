import { WorkflowError } from '../../model/errors.js';
import { Cancellation } from '../../support/cancellation.js';
import { ignore, isThenable } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';

export const withTimeout: Wrapper = (inner, step, plan) => {
  const { timeout } = step.options;
  if (timeout === undefined) return inner;
  const message = `${step.name} of workflow "${plan.name}" took longer than its timeout of ${timeout} ms.`;

  return (call) => {
    const attempt = call.attempt(new Cancellation());
    const result = inner(attempt);
    if (!isThenable(result)) return result;

    return new Promise((resolve, reject) => {
      const { run } = call;
      const abandon = (reason: unknown) => {
        stopTiming();
        attempt.abandon(reason);
        reject(reason);
      };
      const timing = { fail: abandon };
      const timer = setTimeout(() => abandon(new WorkflowError('TIMEOUT', message)), timeout);
      let stopListening = ignore;
      const stopTiming = () => {
        clearTimeout(timer);
        stopListening();
        run.openRuns.delete(timing);
      };
      call.onAbandon = abandon;
      stopListening = call.cancellation.onAbort((reason) => {
        if (!run.waitsForSteps) return abandon(reason);
        // A run that will undo its steps must learn how this one ended, unless the app closes.
        attempt.cancellation.abort(reason);
        run.openRuns.add(timing);
      });
      const end = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        stopTiming();
        settle(outcome);
      };
      result.then(end(resolve), end(reject));
    });
  };
};
