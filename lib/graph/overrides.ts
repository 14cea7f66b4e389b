import { type Report, WorkflowError } from '../model/errors.js';
import { unwrapOptional } from '../model/option.js';
import type { Class } from '../support/classes.js';
import { isRead, type Link, originKey, type Read, readsOf } from './links.js';
import { allLinksOf, type Graph, mapSources, type Step } from './plan.js';
import { neededSteps } from './prune.js';
import { isComplete, readSource, withNamesOf } from './read-sources.js';

/** The graph with values in the place of sources, and without the steps that only gave those. */
export function withOverrides(
  graph: Graph,
  pairs: readonly (readonly [source: unknown, value: unknown])[],
  workflow: string,
  runner: Class | undefined,
): Graph {
  const overrides = new Map(graph.overrides);
  for (const [source, value] of pairs) {
    overrides.set(keyOf(targetOf(source, graph, workflow, runner)), value);
  }

  // A step is replaced once all its results are. One that has none is overridden as member 0.
  const isReplaced = ({ name, results }: Step) =>
    [0, ...results.ports.keys()].every((member) =>
      overrides.has(originKey({ step: name, member })),
    );
  const replaced = new Set<unknown>(graph.steps.filter(isReplaced).map(({ name }) => name));

  const replace = (link: Link): Link => {
    const original = link.kind === 'constant' ? link.replaces : link;
    const { text, type } = link;
    const constant = (value: unknown): Link => ({
      kind: 'constant',
      value,
      replaces: original,
      text,
      type,
    });
    if (original.kind === 'end') return replaced.has(original.step) ? constant(true) : link;
    if (overrides.has(keyOf(original))) {
      const value = overrides.get(keyOf(original));
      return constant(original.kind === 'returned' ? value : unwrapOptional(value));
    }
    return 'of' in link ? { ...link, of: link.of.map(replace) } : link;
  };
  const steps = graph.steps.map((step) => mapSources(step, replace));
  const ports = graph.output.ports.map((port) => ({ ...port, source: replace(port.source) }));
  const output = { ...graph.output, ports };

  // A step whose result nothing takes runs for its side effect, so it is kept.
  const taken = new Set(
    allLinksOf(graph)
      .flatMap(readsOf)
      .map(({ step }) => step),
  );
  const keeps = ({ name }: Step) => !taken.has(name) && !replaced.has(name);
  return { ...graph, output, overrides, steps: neededSteps({ steps, output }, keeps) };
}

function keyOf(link: Link): string {
  return isRead(link) ? originKey(link) : `${link.kind} ${link.text}`;
}

/** The link that a value is given for. */
function targetOf(
  declared: unknown,
  graph: Graph,
  workflow: string,
  runner: Class | undefined,
): Link {
  const refuse = (...sentences: string[]): never => {
    throw new WorkflowError('INVALID_OPTIONS', sentences.join(' '));
  };
  const report: Report = (_, what, ...fixes) => refuse(what, ...fixes);
  const place = { subject: `A source in withValues() of workflow "${workflow}"`, report };
  let source = withNamesOf(runner, readSource(declared, place)!);
  isComplete(source, place);
  while (source.kind === 'maybe' || source.kind === 'optional') source = source.of[0]!;

  const isPruned = ({ step }: Read) => graph.pruned?.some(({ name }) => name === step);
  const givesTuple = ({ step }: Read) =>
    graph.steps.some(({ name, returns }) => name === step && returns.isTuple);
  let link = graph.linkTo(source);
  if (link.kind === 'unresolved') {
    const kept = link.of.filter((of) => !readsOf(of).some(isPruned));
    link = kept.length === 1 ? kept[0]! : { ...link, of: kept };
  }
  const noStep = `No step of workflow "${workflow}" gives ${link.text}, so no value can stand in for it.`;
  if (link.kind === 'unresolved' && link.of.length > 1) {
    const what = `Several steps of workflow "${workflow}" give ${link.text}.`;
    refuse(
      what,
      "Name one with resultOf(Component, 'step'), or the allOf() or firstOf() that takes them.",
    );
  }
  if (!isRead(link)) {
    const isTaken = (other: Link): boolean =>
      other.kind === 'constant'
        ? isTaken(other.replaces)
        : keyOf(other) === keyOf(link) || ('of' in other && other.of.some(isTaken));
    if (allLinksOf(graph).some(isTaken)) return link;
    if (link.kind === 'unresolved') refuse(noStep, "Name a step's result type.");
    refuse(
      `Nothing in workflow "${workflow}" takes ${link.text}.`,
      'Write the source as its taker does.',
    );
  } else if (link.step === undefined) {
    refuse(noStep, 'It is the input: pass it to run().');
  } else if (isPruned(link)) {
    refuse(noStep, "Name a step's result type.");
  } else if (!link.type && givesTuple(link)) {
    refuse(
      `${link.step} of workflow "${workflow}" gives a tuple.`,
      'Name the types of its members.',
    );
  }
  return link;
}
