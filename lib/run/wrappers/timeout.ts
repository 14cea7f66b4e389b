import { WorkflowError } from '../../model/errors.js';
import { Cancellation } from '../../support/cancellation.js';
import { ignore, isThenable } from '../../support/maybe-async.js';
import type { Place } from '../../support/roster.js';
import type { Wrapper } from '../call.js';
import { takes } from '../method.js';
import { track } from '../run-handle.js';
import { abandonsAttempts } from './compensate.js';

/** Lets the run see the end of an attempt, even after a timeout or a policy has abandoned it. */
export const withAttemptsTracked: Wrapper = (inner, step) => {
  if (!abandonsAttempts(step)) return inner;

  return (call) => {
    const result = inner(call);
    if (isThenable(result)) {
      track(call.run, step, result);
      result.then(() => call.run.noteLateSuccess(step), ignore);
    }
    return result;
  };
};

export const withTimeout: Wrapper = (inner, step, plan) => {
  const { timeout } = step.options;
  if (timeout === undefined) return inner;
  const message = `${step.name} of workflow "${plan.name}" took longer than its timeout of ${timeout} ms.`;
  const seesAbort = takes(step, 'signal') || takes(step, 'context');

  return (call) => {
    const cancellation = new Cancellation();
    const attempt = call.attempt(cancellation);
    const result = inner(attempt);
    if (!isThenable(result)) return result;

    return new Promise((resolve, reject) => {
      const { run } = call;
      const abandon = (reason: unknown) => {
        stopTiming();
        attempt.abandon(reason);
        reject(reason);
      };
      const timer = setTimeout(() => abandon(new WorkflowError('TIMEOUT', message)), timeout);
      let stopListening = ignore;
      let placeAtShutdown: Place<unknown> | undefined;
      const stopTiming = () => {
        clearTimeout(timer);
        stopListening();
        placeAtShutdown?.leave();
      };
      call.onAbandon = abandon;
      stopListening = (seesAbort ? call.useCancellation() : call).onAbort((reason) => {
        if (!run.lifecycle.waitsOnFailure) return abandon(reason);
        // The failed run waits to learn how this attempt ends, so the attempt is only told to stop.
        // Its timer goes on, and shutdown abandons it rather than wait for that.
        cancellation.abort(reason);
        placeAtShutdown = run.openRuns.addAbortable({ fail: abandon });
      });
      const end = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        stopTiming();
        settle(outcome);
      };
      result.then(end(resolve), end(reject));
    });
  };
};
