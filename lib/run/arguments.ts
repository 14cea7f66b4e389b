import type { Plan, PlannedStep } from '../graph/plan.js';
import { Option } from '../model/option.js';

export function argumentReader(step: PlannedStep, plan: Plan) {
  const params = step.params.map(({ type, kind }) => ({ kind, slot: plan.slotOf.get(type) }));
  return (values: readonly unknown[]): unknown[] =>
    params.map(({ kind, slot }) => {
      if (kind === 'signal') return undefined;
      return kind === 'optional' ? Option.from(values[slot!]) : values[slot!];
    });
}

export function eachPosition({ params }: PlannedStep): number {
  return params.findIndex(({ kind }) => kind === 'each');
}
