import { isErased } from '../decorators/declarations.js';
import { TwPriority } from '../model/step-options.js';
import { isType, type TwType } from '../model/types.js';
import { isClass } from '../support/classes.js';
import { nameOf } from '../support/text.js';
import { type Link, originKey, type Read, readsOf, unsettledReadsOf } from './links.js';
import {
  allLinksOf,
  dependenciesOf,
  type Graph,
  type Plan,
  type PlannedStep,
  type Step,
  typesOf,
  uniqueNames,
} from './plan.js';
import { walk } from './walk.js';

const PHASES = [TwPriority.Exclusive, TwPriority.High, TwPriority.Medium, TwPriority.Low];

/** Turns a sound graph into a plan: steps get their order, and values their slots. */
export function layOut(name: string, graph: Graph): Plan {
  const { input, output, pruned = [] } = graph;
  const ordered = inPhases(graph.steps);
  const dependencies = dependenciesOf(ordered.map(({ step }) => step));
  const links = allLinksOf(graph);
  const reads = links.flatMap(readsOf);
  const taken = new Set(reads.map(({ step }) => step));
  const readAs = (kind: Read['kind']) =>
    new Set(reads.filter((read) => read.kind === kind).map(({ step }) => step));
  const [asValue, asEnd, asReturned] = [readAs('value'), readAs('end'), readAs('returned')];
  const mustSucceed = new Set(links.flatMap(unsettledReadsOf).map(({ step }) => step));
  const collected = [...graph.collected].filter(isClass);
  const asked = askedForValue(graph.steps);
  const labelsOf = resultLabeller(graph, reads);

  const labels = typesOf(input).map(nameOf);
  const producerOf: (PlannedStep | undefined)[] = labels.map(() => undefined);
  const steps = ordered.map(({ step, phase }, index) => {
    const marksEnd = asEnd.has(step.name) || asReturned.has(step.name);
    const isOnlyReturned = asReturned.has(step.name) && !asValue.has(step.name);
    const planned: PlannedStep = {
      ...step,
      results: marksEnd ? { ...step.results, marksEnd, isOnlyReturned } : step.results,
      index,
      phase,
      firstSlot: labels.length,
      producers: dependencies[index]!,
      mayFail: taken.has(step.name) && !mustSucceed.has(step.name),
      mayBeMissedAs: step.hiddenResult && step.returns.ports.length === 0 ? collected : [],
      mayBeFalse: step.hiddenResult !== undefined && asked.has(step.name),
    };
    for (const label of [...labelsOf(step), ...(marksEnd ? [`the end of ${step.name}`] : [])]) {
      labels.push(label);
      producerOf.push(planned);
    }
    return planned;
  });

  const labelOf = labels.map(uniqueNames());
  const labelOfType = new Map<TwType, string>();
  for (const { results, firstSlot } of [{ results: input, firstSlot: 0 }, ...steps]) {
    typesOf(results).forEach((type, member) => {
      const slot = firstSlot + member;
      if (!labelOfType.has(type) && labels[slot] === nameOf(type))
        labelOfType.set(type, labelOf[slot]!);
    });
  }

  return {
    name,
    input,
    output,
    steps,
    stepNamed: new Map(steps.map((step) => [step.name, step])),
    pruned,
    types: typesIn(graph, steps),
    producerOf,
    labelOf,
    labelOfType,
  };
}

/** The steps whose results a constraint with no `is` looks at. */
function askedForValue(steps: readonly Step[]): Set<string | undefined> {
  const stepsIn = (link: Link): (string | undefined)[] => {
    if (link.kind === 'value') return [link.step];
    return link.kind === 'maybe' || link.kind === 'firstOf' ? link.of.flatMap(stepsIn) : [];
  };
  const constraints = steps.flatMap((step) => step.constraints);
  return new Set(
    constraints.flatMap(({ source, is }) => (is === undefined ? stepsIn(source) : [])),
  );
}

/** Sorts steps by priority, after pulling what each depends on into its phase. */
function inPhases(steps: readonly Step[]) {
  const dependencies = dependenciesOf(steps);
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

/**
 * A result's label is the name of its type. Where several steps give one type and are taken by
 * name, it is "Type from Step", so that no label depends on the order of the steps.
 */
function resultLabeller({ input, steps }: Graph, reads: readonly Read[]): (step: Step) => string[] {
  const seen = new Set<TwType>();
  const shared = new Set<TwType>();
  for (const { ports } of [input, ...steps.map(({ results }) => results)]) {
    for (const { type } of ports) (seen.has(type) ? shared : seen).add(type);
  }
  const toldApart = new Set(reads.filter(({ type }) => !type).map(originKey));
  for (const read of reads)
    if (read.type && shared.has(read.type)) toldApart.delete(originKey(read));

  return ({ name, results }) =>
    results.ports.map(({ type }, member) =>
      shared.has(type) && toldApart.has(originKey({ step: name, member }))
        ? `${nameOf(type)} from ${name}`
        : nameOf(type),
    );
}

// The recorded types of parameters count too: for a step that is taken by name, that may be the
// only place where the class of its result shows.
function typesIn({ input }: Graph, steps: readonly Step[]): TwType[] {
  const recorded = steps.flatMap(({ params, recorded }) =>
    params.flatMap(({ source, position }) =>
      source && !source.type && source.kind !== 'results' ? [recorded.params[position - 1]] : [],
    ),
  );
  const declared = [input, ...steps.map(({ results }) => results)].flatMap(typesOf);
  return [...new Set([...declared, ...recorded.filter(isType).filter((type) => !isErased(type))])];
}
