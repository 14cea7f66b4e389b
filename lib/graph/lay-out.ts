import { TwPriority } from '../model/step-options.js';
import type { TwType } from '../model/types.js';
import { nameOf } from '../support/text.js';
import type { Graph } from './check-links.js';
import { needsOf, type Plan, type PlannedStep, type Step, typesOf, uniqueNames } from './plan.js';
import { walk } from './walk.js';

const PHASES = [TwPriority.Exclusive, TwPriority.High, TwPriority.Medium, TwPriority.Low];

/** For each step, the indexes of those that it waits for. */
export function dependenciesOf(steps: readonly Step[], given: readonly TwType[]): number[][] {
  const producer = new Map<TwType, number>();
  steps.forEach((step, index) => typesOf(step.results).forEach((t) => producer.set(t, index)));
  for (const type of given) producer.delete(type);
  return steps.map((step) => [...new Set(needsOf(step).flatMap((t) => producer.get(t) ?? []))]);
}

/**
 * Turns a sound graph into a plan: steps get their order, and types their slots.
 * `standIns` get the slots after the input's, and take the place of any producer.
 */
export function layOut(name: string, graph: Graph, standIns: readonly TwType[] = []): Plan {
  const given = [...typesOf(graph.input), ...standIns];
  const ordered = inPhases(graph.steps, given);
  const dependencies = dependenciesOf(
    ordered.map(({ step }) => step),
    given,
  );

  const slotTypes = [...given];
  const slotOf = new Map(given.map((type, slot) => [type, slot]));
  const producerOf: (PlannedStep | undefined)[] = given.map(() => undefined);
  const steps = ordered.map(({ step, phase }, index) => {
    const firstSlot = slotTypes.length;
    const planned = { ...step, index, phase, firstSlot, producers: dependencies[index]! };
    for (const type of typesOf(step.results)) {
      if (!slotOf.has(type)) slotOf.set(type, slotTypes.length);
      slotTypes.push(type);
      producerOf.push(planned);
    }
    return planned;
  });

  const unique = uniqueNames();
  const labelOf = slotTypes.map((type) => unique(nameOf(type)));
  const { input, output, pruned = [] } = graph;
  return {
    name,
    input,
    output,
    steps,
    pruned,
    types: [...slotOf.keys()],
    slotOf,
    producerOf,
    labelOf,
  };
}

/** Sorts steps by priority, after pulling what each depends on into its phase. */
function inPhases(steps: readonly Step[], given: readonly TwType[]) {
  const dependencies = dependenciesOf(steps, given);
  const ranks = steps.map(({ options }) => PHASES.indexOf(options.priority ?? TwPriority.Medium));
  for (const index of walk(dependencies).order.reverse()) {
    for (const producer of dependencies[index]!) {
      ranks[producer] = Math.min(ranks[producer]!, ranks[index]!);
    }
  }
  return PHASES.flatMap((phase, rank) =>
    steps.filter((_, index) => ranks[index] === rank).map((step) => ({ step, phase })),
  );
}
