import { Cancellation, watchSignal } from '../../model/cancellation.js';
import { WorkflowError } from '../../model/errors.js';
import type { Call, Invoke, Wrapper } from '../call.js';

export const withPolicy: Wrapper = (inner, step) => {
  const { policy } = step.options;
  if (policy === undefined) return inner;

  return async (call) => {
    const running = new Set<Call>();
    // A policy with a timeout of its own moves on without telling.
    const abandonRunning = () => {
      for (const attempt of running) {
        attempt.abandon(
          new WorkflowError('TIMEOUT', `The policy of ${step.name} stopped waiting.`),
        );
      }
    };
    try {
      return await policy.execute(async (context) => {
        // cockatiel's retry sleeps through an abort, and then calls again.
        call.cancellation.throwIfAborted();
        abandonRunning();
        const attempt = call.attempt(new Cancellation());
        running.add(attempt);
        try {
          return await invokeUnder(inner, attempt, call.cancellation, context?.signal);
        } finally {
          running.delete(attempt);
        }
      }, call.cancellation.signal);
    } finally {
      abandonRunning();
    }
  };
};

/** Runs an attempt that both the run and the policy can abort. */
async function invokeUnder(
  inner: Invoke,
  attempt: Call,
  run: Cancellation,
  policy: AbortSignal | undefined,
): Promise<unknown> {
  policy?.throwIfAborted();
  const abort = (reason: unknown) => attempt.cancellation.abort(run.aborted ? run.reason : reason);
  const stops = [run.onAbort(abort), policy && watchSignal(policy, abort)];
  try {
    return await inner(attempt);
  } finally {
    for (const stop of stops) stop?.();
  }
}
