import type { PlannedStep } from '../../graph/plan.js';
import { andThen, orElse } from '../../support/maybe-async.js';
import type { Call, Invoke, Wrapper } from '../call.js';
import { takes } from '../method.js';
import { track } from '../run-handle.js';
import { unfinishedUndo } from '../undo/undo.js';

const hasKeyAndUndo = (step: PlannedStep) =>
  takes(step, 'context') && step.options.compensate !== undefined;

/** Around the method of a step without an undo: notes its success, for the calls above it. */
export const withKeyOfSuccess: Wrapper = (inner, step) => {
  if (!takes(step, 'context') || hasKeyAndUndo(step)) return inner;

  return (call) => {
    if (call.run.outer === undefined) return inner(call);
    const key = call.key();
    return andThen(inner(call), (result) => {
      call.run.keys().succeeded(key);
      return result;
    });
  };
};

/** Before each attempt at a step with an undo: finishes any earlier undo, and takes the current key. */
export const withCurrentKey: Wrapper = (inner, step, plan) => {
  if (!hasKeyAndUndo(step)) return inner;

  return function attempt(call): unknown {
    const { run } = call;
    const { record } = run.keys();
    const keyed = call.key().call;
    const finishing = record.finishUndo(keyed.id, run);
    if (!finishing) {
      keyed.renewals = record.renewalsOf(keyed.id);
      return inner(call);
    }
    // A policy may abandon this attempt while it waits, and the undo would then outlast the step.
    track(run, step, finishing);
    return finishing.then((failure) => {
      if (failure) throw unfinishedUndo(step.name, plan.name, failure.error);
      call.useCancellation().throwIfAborted();
      return attempt(call);
    });
  };
};

/** Around all attempts at a step with an undo: tells the record of effects that a call is in progress. */
export const withCallRecorded: Wrapper = (inner, step) =>
  hasKeyAndUndo(step) ? (call) => whileRecorded(call, inner) : inner;

function whileRecorded(call: Call, inner: Invoke): unknown {
  const { run } = call;
  // Only the calls of an inner run can be made again while an earlier one is still at work.
  if (run.outer === undefined) return inner(call);
  const leave = run.keys().record.enter(call.key().call, run.lifecycle);
  return orElse(
    () => andThen(inner(call), (result) => (leave(), result)),
    (error) => {
      leave();
      throw error;
    },
  );
}
