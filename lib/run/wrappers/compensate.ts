import { AsyncResource } from 'node:async_hooks';
import type { PlannedStep } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';
import { andThen, orElse } from '../../support/maybe-async.js';
import type { Wrapper } from '../call.js';
import { unpack } from '../slots.js';
import { LateSuccesses } from '../undo/late-successes.js';

/** Whether the step may go on without an attempt that is still running. */
export function abandonsAttempts({ options }: PlannedStep): boolean {
  return options.timeout !== undefined || options.policy !== undefined;
}

/** Around the method: notes each success, for the run to undo. */
export const withCompensation: Wrapper = (inner, step, plan) => {
  if (step.options.compensate === undefined) return inner;

  return (call) => {
    // The key is taken before the call, since a later attempt may get another.
    const { run, name, args, context, knownKey: key } = call;
    return andThen(inner(call), (result) => {
      const isValid = unpack(step.returns, result, [], 0) === undefined;
      if (!isValid) return result;
      const needsCaller = run.needsCaller(step);
      const success = { plan, step, name, args, result, key, context, needsCaller };
      if (!call.isAbandoned) {
        call.succeeded(success);
        return result;
      }
      run.noteLateSuccess(step);
      call.lateSuccesses!.add(success);
      throw new WorkflowError('TIMEOUT', `${step.name} succeeded too late.`);
    });
  };
};

/** Around all attempts: their outcome decides what becomes of those that succeed too late. */
export const withLateSuccesses: Wrapper = (inner, step) => {
  if (step.options.compensate === undefined || !abandonsAttempts(step)) return inner;

  return (call) => {
    const late = (call.lateSuccesses = new LateSuccesses(step, call.run));
    return orElse(
      () =>
        andThen(inner(call), (result) => {
          late.end('succeeded');
          return result;
        }),
      (error) => {
        late.end('failed');
        throw error;
      },
    );
  };
};

/**
 * Keeps the async context of the call, so that its undo runs in it too. The undo may be set off from
 * another context, such as that of an outer run or of a caller that aborts.
 */
export const withUndoContext: Wrapper = (inner, step) => {
  if (step.options.compensate === undefined) return inner;

  return (call) => {
    call.context = new AsyncResource('TypedWorkflowUndo');
    return inner(call);
  };
};
