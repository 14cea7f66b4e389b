import { WorkflowError } from '../../model/errors.js';
import { andThen, isThenable } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';
import { unpack } from '../slots.js';

/** Notes each success for the run to undo. One that the run no longer waits for is undone now. */
export const withCompensation: Wrapper = (inner, step) => {
  if (step.options.compensate === undefined) return inner;

  return (call) =>
    andThen(inner(call), (result) => {
      const isValid = unpack(step.returns, result, [], 0) === undefined;
      if (!isValid) return result;
      const success = { step, item: call.item, args: call.args, result };
      if (!call.isAbandoned) {
        call.succeeded(success);
        return result;
      }
      call.run.undoLog.undoInBackground(success);
      throw new WorkflowError('TIMEOUT', `${step.name} succeeded too late, and is being undone.`);
    });
};

/** Keeps a per-run component from being disposed under an attempt that the run has given up on. */
export const withScopeHeld: Wrapper = (inner, step) => {
  if (step.options.timeout === undefined && step.options.policy === undefined) return inner;

  return (call) => {
    const result = inner(call);
    if (isThenable(result)) call.run.holdFor(step, result);
    return result;
  };
};
