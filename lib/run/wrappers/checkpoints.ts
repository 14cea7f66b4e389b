import { andThen } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';
import { resultsOf } from '../slots.js';

/** Checks each call's result before it can be saved, and saves those of items. */
export const withItemCheckpoints: Wrapper = (inner, step, plan) => (call) => {
  const work = () =>
    andThen(inner(call), (returned) => {
      resultsOf(plan, step, returned);
      return returned;
    });
  return call.name.item === undefined ? work() : call.run.journal!.once(step, call.name, work);
};
