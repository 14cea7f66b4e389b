import { conditionsOf, Nones } from '../graph/conditions.js';
import { expectedBy, labelOf } from '../graph/labels.js';
import { isRead, type Link } from '../graph/links.js';
import { type Constraint, type Plan, type Step, slotOf } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { ignore, isThenable } from '../support/maybe-async.js';
import { readerOf } from './sources/readers.js';

/** One thing that must hold for a step to run. */
export interface Gate {
  /** Most gates only need this slot to have a value. For the others it is -1, and `holds` decides. */
  readonly slot: number;
  readonly holds: (values: readonly unknown[]) => boolean;
  readonly source: Link;
  /** What a `step:skip` event says of it. */
  readonly skip: { cause: string; reason: 'none' | 'present'; expected?: string };
}

export function gatesOf(step: Step, plan: Plan): Gate[] {
  return conditionsOf(step).flatMap((condition) => gatesFor(condition, step, plan));
}

/** By step: only the gates that can ever block it. */
export function liveGatesOf(plan: Plan): Gate[][] {
  const nones = new Nones(plan);
  return plan.steps.map((step) =>
    nones.liveConditionsOf(step).flatMap((condition) => gatesFor(condition, step, plan)),
  );
}

/** Throws what the predicate of a constraint throws. */
export function blockingGate(gates: readonly Gate[], values: readonly unknown[]): Gate | undefined {
  for (let i = 0; i < gates.length; i++) {
    const gate = gates[i]!;
    if (gate.slot >= 0 ? values[gate.slot] === undefined : !gate.holds(values)) return gate;
  }
  return undefined;
}

function gatesFor(condition: Constraint, step: Step, plan: Plan): Gate[] {
  const { source, hasNone, is } = condition;
  const read = readerOf(source, plan);
  const cause = labelOf(source, plan);
  const gate = (slot: number, holds: Gate['holds'], skip: Gate['skip']) => ({
    slot,
    holds,
    source,
    skip,
  });
  if (hasNone)
    return [gate(-1, (values) => read(values) === undefined, { cause, reason: 'present' })];

  const slot = isRead(source) ? slotOf(source, plan) : -1;
  const hasValue = gate(slot, (values) => read(values) !== undefined, { cause, reason: 'none' });
  if (is === undefined) return [hasValue];
  const matches = matcherOf(is, `${step.name} of workflow "${plan.name}"`);
  const skip = { cause, reason: 'present', expected: expectedBy(condition) } as const;
  return [hasValue, gate(-1, (values) => matches(read(values)), skip)];
}

function matcherOf(is: unknown, step: string): (value: unknown) => boolean {
  if (typeof is !== 'function') return (value) => value === is;
  return (value) => {
    const answer = (is as (value: unknown) => unknown)(value);
    if (!isThenable(answer)) return Boolean(answer);
    // A promise would always count as true.
    answer.then(ignore, ignore);
    throw new WorkflowError(
      'INVALID_OPTIONS',
      `The "is" of a @TwConstraint of ${step} gave a promise. ` +
        'Make that check a step, and write @TwConstraint(itsName, { is: true }).',
    );
  };
}
