import { type Plan, type PlannedStep, slotOf } from '../graph/plan.js';
import { Option } from '../model/option.js';
import { type Reader, readerOf } from './sources/readers.js';

/** It leaves `undefined` for a signal and a context, which differ from attempt to attempt. */
export function argumentReader({ params }: PlannedStep, plan: Plan) {
  const readers = params.map(({ kind, source }): Reader => {
    if (!source) return () => undefined;
    const read = readerOf(source, plan);
    return kind === 'optional' ? (values) => Option.from(read(values)) : read;
  });
  return (values: readonly unknown[]): unknown[] => readers.map((read) => read(values));
}

/** The slot of each argument, if all are passed just as their slots hold them. */
export function plainSlotsOf({ params }: PlannedStep, plan: Plan): number[] | undefined {
  const slots = params.flatMap(({ kind, source }) => {
    const link = source?.kind === 'maybe' ? source.of[0] : source;
    return kind === 'plain' && link?.kind === 'value' ? slotOf(link, plan) : [];
  });
  return slots.length === params.length ? slots : undefined;
}

export function eachPosition({ params }: PlannedStep): number {
  return params.findIndex(({ kind }) => kind === 'each');
}
