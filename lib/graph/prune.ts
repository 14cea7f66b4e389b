import type { TwType } from '../model/types.js';
import { append } from '../support/groups.js';
import { needsOf, type Step, typesOf } from './plan.js';

export interface Demand {
  readonly output: readonly TwType[];
  /** Types that come from outside, in place of the steps that would produce them. */
  readonly given: ReadonlySet<TwType>;
  /** Whether a step stays even if the output does not need it. */
  readonly keeps: (step: Step) => boolean;
}

/** The steps that the output and the kept steps need, in their own order. */
export function neededSteps(steps: readonly Step[], { output, given, keeps }: Demand): Step[] {
  const producers = producersByType(steps);
  const isReplaced = ({ results }: Step) =>
    results.ports.length > 0 && typesOf(results).every((type) => given.has(type));

  const needed = new Set(steps.filter((step) => keeps(step) && !isReplaced(step)));
  const wanted = new Set([...output, ...[...needed].flatMap(needsOf)]);
  // A Set's iterator also visits what is added on the way.
  for (const type of wanted) {
    if (given.has(type)) continue;
    for (const step of producers.get(type) ?? []) {
      needed.add(step);
      for (const need of needsOf(step)) wanted.add(need);
    }
  }
  return steps.filter((step) => needed.has(step));
}

export function producersByType(steps: readonly Step[]): Map<TwType, Step[]> {
  const producers = new Map<TwType, Step[]>();
  for (const step of steps) {
    for (const type of typesOf(step.results)) append(producers, type, step);
  }
  return producers;
}
