import { type Plan, type PlannedStep, slotOf } from '../graph/plan.js';
import { Option } from '../model/option.js';
import type { DirectArgument } from './direct-call.js';
import { type Reader, readerOf } from './sources/readers.js';
import { resultsReader } from './sources/results-reader.js';

/** Reads a step's arguments. A signal and a context are left `undefined`: each attempt has its own. */
export function argumentReader(step: PlannedStep, plan: Plan) {
  const readers = step.params.map(({ kind, source }): Reader => {
    if (!source) return () => undefined;
    if (source.kind === 'results') return resultsReader(source, step, plan);
    const read = readerOf(source, plan);
    return kind === 'optional' ? (values) => Option.from(read(values)) : read;
  });
  return (values: readonly unknown[]): unknown[] => readers.map((read) => read(values));
}

/**
 * How a direct call gets each argument. Gives `undefined` unless every parameter is `Results`, or
 * takes a value just as its slot holds it.
 */
export function directArgumentsOf(step: PlannedStep, plan: Plan): DirectArgument[] | undefined {
  const args = step.params.flatMap(({ kind, source }): DirectArgument | [] => {
    if (source?.kind === 'results') return resultsReader(source, step, plan);
    const link = source?.kind === 'maybe' ? source.of[0] : source;
    return kind === 'plain' && link?.kind === 'value' ? slotOf(link, plan) : [];
  });
  return args.length === step.params.length ? args : undefined;
}

export function eachPosition({ params }: PlannedStep): number {
  return params.findIndex(({ kind }) => kind === 'each');
}
