// Stored jobs and cache keys hold these, so a change here is a change of format.
import type { TwType } from '../model/types.js';
import { type Plan, type PlannedStep, type Shape, typesOf } from './plan.js';

/** Such as `Order` or `[Order, Coupon?]`. */
export function signatureOf({ ports, isTuple }: Shape, plan: Plan): string {
  const names = ports.map(({ type, optional }) => `${labelOf(type, plan)}${optional ? '?' : ''}`);
  return isTuple ? `[${names.join(', ')}]` : (names[0] ?? 'nothing');
}

export function labelOf(type: TwType, plan: Plan): string {
  return plan.labelOf[plan.slotOf.get(type)!]!;
}

/** What a step takes and gives, as text that does not depend on the order of the steps. */
export function sourceTextsOf(step: PlannedStep, plan: Plan) {
  const params = step.params.filter(({ kind }) => kind !== 'signal' && kind !== 'context');
  return {
    params: params.map(({ kind, type }) => `${kind} ${labelOf(type, plan)}`),
    constraints: step.constraints.map(({ hasNone, type }) => `${hasNone} ${labelOf(type, plan)}`),
    after: [] as string[],
    results: signatureOf(step.results, plan),
  };
}

/** The steps that the output is read from. */
export function outputSteps(plan: Plan): PlannedStep[] {
  return typesOf(plan.output).flatMap((type) => plan.producerOf[plan.slotOf.get(type)!] ?? []);
}
