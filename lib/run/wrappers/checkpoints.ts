import { andThen } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';
import { takes } from '../method.js';
import { resultsOf } from '../slots.js';

/** Checks each call's result before it can be saved, and saves those of items. */
export const withItemCheckpoints: Wrapper = (inner, step, plan) => {
  const hasKey = takes(step, 'context');

  return (call) => {
    const { name } = call;
    const journal = call.run.journal!;
    const work = () =>
      andThen(inner(call), (returned) => {
        resultsOf(plan, step, returned);
        if (hasKey) journal.usedKeys(name, call.key().call);
        return returned;
      });
    return name.item === undefined ? work() : journal.once(step, name, work);
  };
};
