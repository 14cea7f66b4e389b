import type { Report } from '../model/errors.js';
import type { Prune } from '../model/settings.js';
import type { Class } from '../support/classes.js';
import * as is from '../support/option-rules.js';
import { nameOf } from '../support/text.js';
import { checkLinks, type Graph, reportCycle } from './check-links.js';
import type { HintProvider } from './hints.js';
import { dependenciesOf } from './lay-out.js';
import { type Shape, type Step, typesOf } from './plan.js';
import { neededSteps } from './prune.js';
import { readComponents } from './read-components.js';
import { NOTHING, readShape } from './read-types.js';
import { walk } from './walk.js';

/** A workflow's input and output, as the user wrote them. */
export interface Signature {
  readonly input?: unknown;
  readonly output?: unknown;
}

export interface GraphSource {
  readonly components: readonly Class[];
  readonly signature: Signature;
  readonly prune?: Prune;
  readonly hintProvider: HintProvider;
}

/** Rules for the options that every way of making a workflow has. */
export const GRAPH_RULES: is.Rules = {
  name: is.label,
  input: is.anything,
  output: is.anything,
  prune: {
    ...is.rule('true, false or { keep: […] }', (v) => is.flag.accepts(v) || is.isRecord(v)),
    members: { keep: is.required(is.classList) },
  },
};

/** Reads and checks a workflow's graph. It is fit for `layOut` only if nothing was reported. */
export function checkGraph(source: GraphSource, report: Report): Graph {
  const input = readSide(source.signature, 'input', report);
  const output = readSide(source.signature, 'output', report);
  const all = readComponents(source.components, report);
  const whole = { input, output, steps: all, pruned: undefined, warnings: [] };
  if (all.length === 0) {
    reportNoSteps(source.hintProvider, report);
    return whole;
  }

  const graph = source.prune ? prune(whole, source, report) : whole;
  checkLinks(graph, report, source.hintProvider);
  for (const cycle of walk(dependenciesOf(graph.steps, typesOf(input))).cycles) {
    const steps = cycle.map((index) => graph.steps[index]!);
    reportCycle(steps, report);
  }
  return graph;
}

function readSide(signature: Signature, side: 'input' | 'output', report: Report): Shape {
  // A key that is there but undefined is a circular import, not a workflow without that side.
  if (!(side in signature)) return NOTHING;
  return readShape(signature[side], { subject: `The workflow's ${side}`, report });
}

function prune(graph: Graph, source: GraphSource, report: Report): Graph {
  const listedToKeep = typeof source.prune === 'object' ? source.prune.keep : [];
  const keep = is.classList.accepts(listedToKeep) ? listedToKeep : [];
  const belongsTo = ({ component }: Step, kept: Class) =>
    component === kept || component.prototype instanceof kept;
  for (const kept of keep) {
    if (graph.steps.some((step) => belongsTo(step, kept))) continue;
    const what = `"prune.keep" lists ${nameOf(kept)}, which has no step in this workflow.`;
    report('INVALID_OPTIONS', what, 'Include that component, or take it off the list.');
  }

  const steps = neededSteps(graph.steps, {
    output: typesOf(graph.output),
    given: new Set(typesOf(graph.input)),
    keeps: (step) => keep.some((kept) => belongsTo(step, kept)),
  });
  if (steps.length === 0 && graph.output.ports.length === 0) {
    const fix = 'Give the workflow an output, or list components in "prune: { keep }".';
    report('NO_ENTRYPOINTS', '"prune" dropped every step, since there is no output.', fix);
  }
  const needed = new Set(steps);
  return { ...graph, steps, pruned: graph.steps.filter((step) => !needed.has(step)) };
}

function reportNoSteps(hintProvider: HintProvider, report: Report): void {
  report(
    'NO_ENTRYPOINTS',
    'No step was found.',
    `Mark a method with @TwEntrypoint(), and ${hintProvider.howToAdd}.`,
    ...hintProvider.whyNoSteps(),
    ...hintProvider.blindSpots(),
  );
}
