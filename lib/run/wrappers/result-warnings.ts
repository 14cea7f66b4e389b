import { hasEach } from '../../graph/plan.js';
import { unwrapOptional } from '../../model/option.js';
import { andThen } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';

/** Warns of mistakes that start-up cannot see, because the compiler recorded no result type. */
export const withResultWarnings: Wrapper = (inner, step) => {
  const { mayBeMissedAs } = step;
  const mayBeFalse = step.mayBeFalse && !hasEach(step);
  if (mayBeMissedAs.length === 0 && !mayBeFalse) return inner;

  return (call) =>
    andThen(inner(call), (returned) => {
      const value = unwrapOptional(returned);
      const missed = mayBeMissedAs.find((type) => value instanceof type);
      if (missed) call.run.stepLog.gaveUndeclared(step, missed);
      if (mayBeFalse && value === false) call.run.stepLog.gaveFalse(step);
      return returned;
    });
};
