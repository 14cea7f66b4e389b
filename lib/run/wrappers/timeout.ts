import { Cancellation } from '../../model/cancellation.js';
import { WorkflowError } from '../../model/errors.js';
import { isThenable } from '../../model/maybe-async.js';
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
      const abandon = (reason: unknown) => {
        clearTimeout(timer);
        attempt.abandon(reason);
        reject(reason);
      };
      const timer = setTimeout(() => {
        stopListening();
        abandon(new WorkflowError('TIMEOUT', message));
      }, timeout);
      call.onAbandon = abandon;
      const stopListening = call.cancellation.onAbort((reason) => {
        // A run that will undo its steps must learn how this one ended.
        if (call.run.program.compensates) attempt.cancellation.abort(reason);
        else abandon(reason);
      });
      const end = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        clearTimeout(timer);
        stopListening();
        settle(outcome);
      };
      result.then(end(resolve), end(reject));
    });
  };
};
