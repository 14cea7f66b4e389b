import type { Plan, PlannedStep } from '../graph/plan.js';
import { Option } from '../model/option.js';

export function argumentReader(step: PlannedStep, plan: Plan) {
  const params = step.params.map(({ type, kind }) => ({ kind, slot: plan.slotOf.get(type) }));
  return (values: readonly unknown[]): unknown[] =>
    params.map(({ kind, slot }) => {
      if (kind === 'signal' || kind === 'context') return undefined;
      return kind === 'optional' ? Option.from(values[slot!]) : values[slot!];
    });
}

export function eachPosition({ params }: PlannedStep): number {
  return params.findIndex(({ kind }) => kind === 'each');
}

/** The slot of each argument, if all are passed just as their slots hold them. */
export function plainSlotsOf({ params }: PlannedStep, plan: Plan): number[] | undefined {
  if (params.some(({ kind }) => kind !== 'plain')) return undefined;
  return params.map(({ type }) => plan.slotOf.get(type)!);
}
