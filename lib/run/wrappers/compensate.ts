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
export const withCompensation: Wrapper = (inner, step) => {
  if (step.options.compensate === undefined) return inner;

  return (call) =>
    andThen(inner(call), (result) => {
      const isValid = unpack(step.returns, result, [], 0) === undefined;
      if (!isValid) return result;
      const success = { step, item: call.item, args: call.args, result, context: call.context };
      if (!call.isAbandoned) {
        call.succeeded(success);
        return result;
      }
      call.run.noteLateSuccess(step);
      call.lateSuccesses!.add(success);
      throw new WorkflowError('TIMEOUT', `${step.name} succeeded too late.`);
    });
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
 * Keeps the call's async context for its undo. Whatever sets that off may be in another: an outer
 * run, a caller that aborts, or a transaction that a policy has closed.
 */
export const withUndoContext: Wrapper = (inner, step) => {
  if (step.options.compensate === undefined) return inner;

  return (call) => {
    call.context = new AsyncResource('TypedWorkflowUndo');
    return inner(call);
  };
};
