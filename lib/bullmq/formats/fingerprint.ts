import { createHash } from 'node:crypto';
import type { Plan, PlannedStep, Shape } from '../../graph/plan.js';
import type { TwType } from '../../model/types.js';

/** Such as `Order` or `[Order, Coupon?]`. */
export function signatureOf({ ports, isTuple }: Shape, plan: Plan): string {
  const names = ports.map(({ type, optional }) => `${labelOf(type, plan)}${optional ? '?' : ''}`);
  return isTuple ? `[${names.join(', ')}]` : (names[0] ?? 'nothing');
}

/**
 * Stands for all that a checkpoint relies on: the steps, their types and links, and which can be
 * undone. Order, priorities, signals, timeouts, retries and the like are left out.
 * Stored jobs hold it, so a change to this function is a change of format.
 */
export function fingerprintOf(plan: Plan): string {
  const ends = [plan.input, plan.output].map((shape) => signatureOf(shape, plan));
  const steps = plan.steps.map((step) => JSON.stringify(essenceOf(step, plan))).sort();
  return createHash('sha256')
    .update(JSON.stringify([ends, steps]))
    .digest('hex')
    .slice(0, 32);
}

function essenceOf(step: PlannedStep, plan: Plan): unknown[] {
  const params = step.params.filter(({ kind }) => kind !== 'signal');
  return [
    step.name,
    params.map(({ kind, type }) => `${kind} ${labelOf(type, plan)}`).sort(),
    step.constraints.map(({ hasNone, type }) => `${hasNone} ${labelOf(type, plan)}`).sort(),
    signatureOf(step.results, plan),
    step.options.compensate !== undefined,
  ];
}

function labelOf(type: TwType, plan: Plan): string {
  return plan.labelOf[plan.slotOf.get(type)!]!;
}
