import { andThen, orElse } from '../../support/maybe-async.js';
import type { Call, Wrapper } from '../call.js';
import { argumentsFor, methodOf, outcomeOf } from '../method.js';
import { mayRecoverFrom } from '../run-handle.js';

export const withFallback: Wrapper = (inner, step, plan) => {
  const { fallback } = step.options;
  if (fallback === undefined) return inner;

  function fallBack(call: Call, error: unknown): unknown {
    const { run, owner } = call;
    // The run may have failed while inner runs were being undone.
    if (run.lifecycle.hasFailed) throw error;
    run.trace?.fellBack(step, error);
    const args = [error, ...argumentsFor(step, call.args, call)];
    const returned =
      typeof fallback === 'string'
        ? methodOf(owner, fallback, step, plan.name).apply(owner, args)
        : fallback!(...(args as [unknown]));
    return andThen(outcomeOf(returned, call), (result) => {
      run.stepLog.fellBack(step, error);
      return result;
    });
  }

  return (call) =>
    orElse(
      () => inner(call),
      (error) => {
        if (!mayRecoverFrom(call.run, error)) throw error;
        return andThen(call.undoInnerRuns(error), () => fallBack(call, error));
      },
    );
};
