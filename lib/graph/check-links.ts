import type { Report, Warning } from '../model/errors.js';
import type { TwType } from '../model/types.js';
import { append } from '../support/groups.js';
import { listed, nameOf } from '../support/text.js';
import { missingTypeHints, type HintProvider } from './hints.js';
import { needsOf, type Shape, type Step, typesOf } from './plan.js';

export interface Graph {
  readonly input: Shape;
  readonly output: Shape;
  readonly steps: readonly Step[];
  /** With `prune`: the steps that were dropped. */
  readonly pruned: readonly Step[] | undefined;
  readonly warnings: readonly Warning[];
}

const INPUT = "the workflow's input";

/** Checks that every type has one producer, and that all that is produced is used. */
export function checkLinks(graph: Graph, report: Report, hintProvider: HintProvider): void {
  const sources = sourcesByType(graph);
  const takers = takersByType(graph);

  for (const [type, names] of sources) {
    if (names.length === 1 || (graph.pruned && !takers.has(type))) continue;
    reportDuplicate(type, names, report);
  }

  const missing = [...takers].filter(([type]) => !sources.has(type));
  if (missing.length > 0) {
    const hintsFor = missingTypeHints(
      [...graph.steps, ...(graph.pruned ?? [])],
      sources,
      hintProvider,
    );
    for (const [type, uses] of missing) {
      const what = `Nothing produces ${nameOf(type)}, which ${listed(uses)}.`;
      report('MISSING_PRODUCER', what, ...hintsFor(type));
    }
  }

  for (const type of typesOf(graph.input)) {
    if (takers.has(type)) continue;
    const fix = 'Take it as a parameter of a step, or remove it from "input".';
    report('UNUSED_INPUT', `Nothing takes the input ${nameOf(type)}.`, fix);
  }

  for (const step of graph.pruned ? [] : graph.steps) {
    if (step.options.compensate !== undefined) continue;
    for (const type of typesOf(step.results)) {
      if (takers.has(type)) continue;
      report(
        'UNUSED_RESULT',
        `Nothing takes ${nameOf(type)}, which ${step.name} gives.`,
        'Take it as a parameter, a constraint or the output, or leave it out of "returns" ([] for none).',
        'If this workflow needs only some of these steps, set "prune: true".',
      );
    }
  }
}

function reportDuplicate(type: TwType, names: readonly string[], report: Report): void {
  const distinct = [...new Set(names)];
  const from = distinct.length === 1 ? `${names[0]} more than once` : listed(distinct);
  const canReplace = distinct.length > 1 && distinct[0] === INPUT;
  report(
    'DUPLICATE_PRODUCER',
    `${nameOf(type)} comes from ${from}, but a type has one producer.`,
    'Give each a type of its own (a class, a ModelWrapper or a token), or leave one out.',
    ...(canReplace ? ['For the input to take the place of the step, set "prune: true".'] : []),
  );
}

/** Reports a cycle of steps, in which each depends on the next. */
export function reportCycle(cycle: readonly Step[], report: Report): void {
  const links = cycle.map((step, index) => {
    const producer = cycle[(index + 1) % cycle.length]!;
    const type = needsOf(step).find((need) => typesOf(producer.results).includes(need));
    const how = step.params.some((param) => param.type === type) ? '' : ', for a @TwConstraint';
    return `  ${step.name} needs ${nameOf(type)} from ${producer.name}${how}`;
  });
  report(
    'CYCLE',
    cycle.length === 1 ? 'A step waits for itself:' : 'These steps wait for each other:',
    links.join('\n'),
    'Remove one of these links. A step that changes a value returns it as a new type.',
  );
}

function sourcesByType({ input, steps, pruned }: Graph): Map<TwType, string[]> {
  const sources = new Map<TwType, string[]>();
  for (const type of typesOf(input)) append(sources, type, INPUT);
  for (const step of steps) {
    for (const type of typesOf(step.results)) {
      const isReplaced = pruned && sources.get(type)?.[0] === INPUT;
      if (!isReplaced) append(sources, type, step.name);
    }
  }
  return sources;
}

function takersByType({ output, steps }: Graph): Map<TwType, string[]> {
  const takers = new Map<TwType, string[]>();
  for (const { name, params, constraints } of steps) {
    for (const { type, kind, position } of params) {
      if (kind !== 'signal') append(takers, type, `${name} takes as parameter ${position}`);
    }
    for (const { type } of constraints) append(takers, type, `${name} has as a constraint`);
  }
  for (const type of typesOf(output)) append(takers, type, 'the workflow has as its output');
  return takers;
}
