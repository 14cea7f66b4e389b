import { isErased } from '../decorators/declarations.js';
import { declaredSignature, type Signature } from '../decorators/runner-classes.js';
import type { Report } from '../model/errors.js';
import type { Prune } from '../model/settings.js';
import type { Class } from '../support/classes.js';
import { ignore } from '../support/maybe-async.js';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import { nameOf } from '../support/text.js';
import { checkLinks, reportCycle } from './check-links.js';
import type { HintProvider } from './hints.js';
import { isOrExtends, Linker } from './linker.js';
import { dependenciesOf, type Graph, type Port, type Shape, type Step, typesOf } from './plan.js';
import { neededSteps } from './prune.js';
import { readComponents } from './read-components.js';
import { readOutput } from './read-sources.js';
import { readRecordedResult } from './read-step.js';
import { NOTHING, type Place, readShape } from './read-types.js';
import { walk } from './walk.js';
import { warningsOf } from './warnings.js';

export type { Signature };

export interface GraphSource {
  readonly components: readonly Class[];
  /** The runner class, if it is one of the components. */
  readonly runner?: Class;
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
    ...is.rule('true, false or { keep: […] }', (v) => is.flag.accepts(v) || isRecord(v)),
    members: { keep: is.required(is.classList) },
  },
};

/** Reads and checks a workflow's graph. It is fit for `layOut` only if nothing was reported. */
export function checkGraph(source: GraphSource, report: Report): Graph {
  const { signature, hintProvider } = source;
  const readSide = <P>(side: keyof Signature, read: (it: unknown, place: Place) => Shape<P>) =>
    // A key that is there but undefined is a circular import, not a workflow without that side.
    side in signature
      ? read(signature[side], { subject: `The workflow's ${side}`, report })
      : NOTHING;
  const input = readSide('input', readShape);
  const output = readSide('output', (it, place) => readOutput(it, place, source.runner));
  const steps = readComponents(source.components, report);

  const linker = new Linker({ input, output, steps, inputWins: Boolean(source.prune) });
  const whole: Graph = {
    input,
    output: linker.linkOutput(),
    steps: linker.linkSteps(),
    pruned: undefined,
    warnings: [],
    collected: linker.collected,
    linkTo: (declared) => linker.link(declared),
  };
  if (steps.length === 0) {
    reportNoSteps(hintProvider, report);
    return whole;
  }

  const graph = source.prune ? prune(whole, source.prune, report) : whole;
  for (const { name, hiddenResult, recorded } of graph.steps) {
    if (hiddenResult !== 'erased' || linker.named.has(name)) continue;
    if (isErased(recorded.result)) readRecordedResult(recorded.result, name, report);
  }
  checkInputTakers(graph, report);
  checkLinks({ graph, output, linker, hintProvider }, report);
  for (const cycle of walk(dependenciesOf(graph.steps)).cycles) {
    const steps = cycle.map((index) => graph.steps[index]!);
    reportCycle(steps, report);
  }
  return { ...graph, warnings: warningsOf(graph, linker) };
}

/** `input` has the type that the runner class declares, so the workflow must have that input. */
function checkInputTakers(graph: Graph, report: Report): void {
  const { input } = graph;
  for (const { name, component, params } of graph.steps) {
    const signature = declaredSignature(component);
    const namesInput = params.some(
      ({ source }) => source?.kind === 'results' && source.names.includes('input'),
    );
    if (!signature || !namesInput) continue;
    if (input === NOTHING) {
      const fix = 'Declare one, as in WorkflowRunner.for({ input: TheType }).';
      report('MISSING_PRODUCER', `${name} takes "input", but the workflow has no input.`, fix);
    } else if (
      'input' in signature &&
      !isSameShape(input, readShape(signature.input, { subject: '', report: ignore }))
    ) {
      report(
        'INVALID_OPTIONS',
        `${name} takes the "input" of ${nameOf(component)}, but this workflow has another input.`,
        `Take it by its type there, or inject ${nameOf(component)} and call its run() from a step.`,
      );
    }
  }
}

function isSameShape(a: Shape, b: Shape): boolean {
  const isSamePort = ({ type, optional }: Port, i: number) =>
    type === b.ports[i]!.type && optional === b.ports[i]!.optional;
  return a.isTuple === b.isTuple && a.ports.length === b.ports.length && a.ports.every(isSamePort);
}

function prune(graph: Graph, setting: Prune, report: Report): Graph {
  const listedToKeep = typeof setting === 'object' ? setting.keep : [];
  const keep = is.classList.accepts(listedToKeep) ? listedToKeep : [];
  for (const kept of keep) {
    if (graph.steps.some(({ component }) => isOrExtends(component, kept))) continue;
    const what = `"prune.keep" lists ${nameOf(kept)}, which has no step in this workflow.`;
    report('INVALID_OPTIONS', what, 'Include that component, or take it off the list.');
  }

  const given = typesOf(graph.input);
  const isReplacedByInput = ({ results }: Step) =>
    results.ports.length > 0 && typesOf(results).every((type) => given.includes(type));
  const steps = neededSteps(
    graph,
    (step) => keep.some((kept) => isOrExtends(step.component, kept)) && !isReplacedByInput(step),
  );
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
