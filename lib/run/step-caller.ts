import type { Plan, PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { andThen } from '../model/maybe-async.js';
import { argumentReader, Call, type Invoke, withSignal, type Wrapper } from './call.js';
import { withItemCheckpoints } from './journal.js';
import { outcomeOf } from './observables.js';
import type { Run } from './run.js';
import type { Owner } from './scope.js';
import { withCompensation, withScopeHeld } from './wrappers/compensate.js';
import { withEach } from './wrappers/each.js';
import { withFallback } from './wrappers/fallback.js';
import { withPolicy } from './wrappers/policy.js';
import { withRetry } from './wrappers/retry.js';
import { withTimeout } from './wrappers/timeout.js';

/** Calls a step with the run's values, and gives back whatever it returns. */
export type StepCaller = (run: Run) => unknown;

// From the method outwards.
const PER_CALL = [
  withCompensation,
  withScopeHeld,
  withTimeout,
  withPolicy,
  withRetry,
  withFallback,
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
  const direct = invoke === bare && owner && directCaller(step, plan, owner);
  if (direct) return direct;

  const readArguments = argumentReader(step, plan);
  const caller: StepCaller = owner
    ? (run) => invoke(new Call(run, owner, readArguments(run.values)))
    : (run) =>
        andThen(run.scope.instanceOf(step.component), (instance) => {
          // The run may have failed while the component was being made.
          if (run.hasFailed) throw run.cancellation.reason;
          return invoke(new Call(run, instance, readArguments(run.values)));
        });
  return journaled ? (run) => run.journal!.once(step, undefined, () => caller(run)) : caller;
}

// Methods are looked up on every call, so that a spy set after start-up is seen.
function methodInvoker(step: PlannedStep, plan: Plan): Invoke {
  return (call) => {
    const method = call.owner?.[step.method];
    if (typeof method !== 'function') {
      throw new WorkflowError(
        'INVALID_COMPONENT',
        `Workflow "${plan.name}" cannot call ${step.name}: what was provided for ` +
          `${step.component.name} has no such method. A mock needs every step that runs.`,
      );
    }
    return outcomeOf(method.apply(call.owner, withSignal(step, call.args, call)), call);
  };
}

/** The common step needs no `Call` and no array of arguments. */
function directCaller(step: PlannedStep, plan: Plan, owner: Owner): StepCaller | undefined {
  const { method, params } = step;
  if (typeof owner[method] !== 'function' || params.some(({ kind }) => kind !== 'plain')) return;
  const slots = params.map(({ type }) => plan.slotOf.get(type)!);
  const [a, b, c] = slots as [number, number, number];
  switch (slots.length) {
    case 0:
      return () => owner[method]!();
    case 1:
      return ({ values }) => owner[method]!(values[a]);
    case 2:
      return ({ values }) => owner[method]!(values[a], values[b]);
    case 3:
      return ({ values }) => owner[method]!(values[a], values[b], values[c]);
    default:
      return ({ values }) => owner[method]!(...slots.map((slot) => values[slot]));
  }
}
