import { readsOf } from './links.js';
import { type Graph, sourcesOf, type Step } from './plan.js';

/** The steps that the output and the kept steps need, in their own order. */
export function neededSteps(
  { steps, output }: Pick<Graph, 'steps' | 'output'>,
  keeps: (step: Step) => boolean,
): Step[] {
  const byName = new Map<unknown, Step>(steps.map((step) => [step.name, step]));
  const outputReads = output.ports.flatMap(({ source }) => readsOf(source));
  const needed = new Set([
    ...steps.filter(keeps),
    ...outputReads.map(({ step }) => byName.get(step)),
  ]);
  // A Set's iterator also visits what is added on the way.
  for (const taker of needed) {
    for (const { step } of taker ? sourcesOf(taker).flatMap(readsOf) : [])
      needed.add(byName.get(step));
  }
  return steps.filter((step) => needed.has(step));
}
