import type { Plan, PlannedStep } from '../graph/plan.js';
import { andThen, type MaybePromise } from '../support/maybe-async.js';
import { argumentReader, plainSlotsOf } from './arguments.js';
import { Call, type Invoke, type RunHandle, type Wrapper } from './call.js';
import { directCall } from './direct-call.js';
import { argumentsFor, methodOf, outcomeOf } from './method.js';
import type { Owner } from './scope.js';
import { withItemCheckpoints } from './wrappers/checkpoints.js';
import { withCompensation, withLateSuccesses, withUndoContext } from './wrappers/compensate.js';
import { withEach } from './wrappers/each.js';
import { withFallback } from './wrappers/fallback.js';
import { withPolicy } from './wrappers/policy.js';
import { withResultWarnings } from './wrappers/result-warnings.js';
import { withRetry } from './wrappers/retry.js';
import { withSettled } from './wrappers/settled.js';
import { withAttemptsTracked, withTimeout } from './wrappers/timeout.js';

/** What a step is called with. Reading `lifecycle` makes it. */
export interface RunValues {
  readonly values: readonly unknown[];
  readonly lifecycle: RunHandle & { ownerOf(step: PlannedStep): MaybePromise<Owner> };
}

/** Calls a step with the run's values, and gives back whatever it returns. */
export type StepCaller = (run: RunValues) => unknown;

// From the method outwards.
const PER_CALL = [
  withCompensation,
  withAttemptsTracked,
  withTimeout,
  withPolicy,
  withRetry,
  withFallback,
  withResultWarnings,
  withSettled,
  withLateSuccesses,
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
  const slots = invoke === bare ? plainSlotsOf(step, plan) : undefined;
  if (slots && typeof owner?.[step.method] === 'function') {
    return directCall(owner, step.method, slots, plan.steps.length);
  }

  const readArguments = argumentReader(step, plan);
  const call: StepCaller = owner
    ? ({ values, lifecycle: run }) => invoke(new Call(run, owner, readArguments(values)))
    : ({ values, lifecycle: run }) =>
        andThen(run.ownerOf(step), (instance) => {
          // The run may have failed while the component was being made.
          if (run.hasFailed) throw run.cancellation.reason;
          return invoke(new Call(run, instance, readArguments(values)));
        });
  return journaled ? (run) => run.lifecycle.journal!.once(step, undefined, () => call(run)) : call;
}

function methodInvoker(step: PlannedStep, plan: Plan): Invoke {
  return (call) => {
    const method = methodOf(call.owner, step.method, step, plan.name);
    return outcomeOf(method.apply(call.owner, argumentsFor(step, call.args, call)), call);
  };
}
