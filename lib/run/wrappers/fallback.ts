import { orElse } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';
import { withSignal } from '../method.js';

export const withFallback: Wrapper = (inner, step) => {
  const { fallback } = step.options;
  if (typeof fallback !== 'function') return inner;

  return (call) =>
    orElse(
      () => inner(call),
      (error) => {
        if (call.run.hasFailed) throw error;
        call.run.trace?.fellBack(step, error);
        return fallback(error, ...withSignal(step, call.args, call));
      },
    );
};
