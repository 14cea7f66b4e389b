import { andThen, orElse } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';
import { mayRecoverFrom } from '../run-handle.js';
import { resultsOf } from '../slots.js';
import { Rejection } from '../sources/rejection.js';

/** Turns a failure into a result, if every taker of the step asks for its outcome. */
export const withSettled: Wrapper = (inner, step, plan) => {
  if (!step.mayFail) return inner;

  const checked = (returned: unknown) => {
    resultsOf(plan, step, returned);
    return returned;
  };
  return (call) =>
    orElse(
      () => andThen(inner(call), checked),
      (error) => {
        const { run, name } = call;
        if (!mayRecoverFrom(run, error)) throw error;
        return andThen(call.undoInnerRuns(error), () => {
          if (run.lifecycle.hasFailed) throw error;
          if (name.item === undefined) run.stepFailed(step, error, true);
          return new Rejection(error);
        });
      },
    );
};
