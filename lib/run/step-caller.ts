import type { Plan, PlannedStep } from '../graph/plan.js';
import { andThen } from '../support/maybe-async.js';
import { argumentReader, directArgumentsOf } from './arguments.js';
import { Call, type Invoke, type Wrapper } from './call.js';
import { directCall } from './direct-call.js';
import { argumentsFor, methodOf, outcomeOf } from './method.js';
import type { RunHandle } from './run-handle.js';
import type { Owner } from './scope.js';
import { withItemCheckpoints } from './wrappers/checkpoints.js';
import { withCompensation, withLateSuccesses, withUndoContext } from './wrappers/compensate.js';
import { withEach } from './wrappers/each.js';
import { withFallback } from './wrappers/fallback.js';
import { withCallRecorded, withCurrentKey, withKeyOfSuccess } from './wrappers/keys.js';
import { withPolicy } from './wrappers/policy.js';
import { withResultWarnings } from './wrappers/result-warnings.js';
import { withRetry } from './wrappers/retry.js';
import { withSettled } from './wrappers/settled.js';
import { withAttemptsTracked, withTimeout } from './wrappers/timeout.js';

/** What a step is called with. */
export interface RunValues {
  readonly values: readonly unknown[];
  /** Makes the rest of the run, unless it is there already. A plain step never needs it. */
  parts(): RunHandle;
}

/** Calls a step with the run's values, and gives back whatever it returns. */
export type StepCaller = (run: RunValues) => unknown;

// From the method outwards.
const PER_CALL = [
  withCompensation,
  withKeyOfSuccess,
  withAttemptsTracked,
  withTimeout,
  withCurrentKey,
  withPolicy,
  withRetry,
  withFallback,
  withResultWarnings,
  withSettled,
  withLateSuccesses,
  withCallRecorded,
  withUndoContext,
];
const WRAPPERS: readonly Wrapper[] = [...PER_CALL, withEach];
const JOURNALED: readonly Wrapper[] = [...PER_CALL, withItemCheckpoints, withEach];

/** `owner` is the step's singleton or class. Without one, each run makes the component. */
export function stepCaller(
  step: PlannedStep,
  plan: Plan,
  owner: Owner | undefined,
  journaled: boolean,
): StepCaller {
  const bare = methodInvoker(step, plan);
  const wrappers = journaled ? JOURNALED : WRAPPERS;
  const invoke = wrappers.reduce((inner, wrap) => wrap(inner, step, plan), bare);
  const direct = invoke === bare ? directArgumentsOf(step, plan) : undefined;
  if (direct && typeof owner?.[step.method] === 'function') {
    return directCall(owner, step.method, direct, plan.steps.length);
  }

  const readArguments = argumentReader(step, plan);
  const name = { step: step.name };
  const call: StepCaller = owner
    ? (run) => invoke(new Call(run.parts(), step, name, owner, readArguments(run.values)))
    : (run) => {
        const parts = run.parts();
        return andThen(parts.ownerOf(step), (instance) => {
          // The run may have failed while the component was being made.
          if (parts.lifecycle.failure) throw parts.lifecycle.failure.error;
          return invoke(new Call(parts, step, name, instance, readArguments(run.values)));
        });
      };
  return journaled ? (run) => run.parts().journal!.once(step, name, () => call(run)) : call;
}

function methodInvoker(step: PlannedStep, plan: Plan): Invoke {
  return (call) => {
    const method = methodOf(call.owner, step.method, step, plan.name);
    return outcomeOf(method.apply(call.owner, argumentsFor(step, call.args, call)), call);
  };
}
