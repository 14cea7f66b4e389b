import { type Report, withHint } from '../model/errors.js';
import type { TwType } from '../model/types.js';
import { append } from '../support/groups.js';
import { listed, nameOf } from '../support/text.js';
import { nameChecker, type Taking } from './check-names.js';
import { type HintProvider, missingTypeHints } from './hints.js';
import type { DeclaredStep, Linker } from './linker.js';
import { type DeclaredSource, type Origin, originKey, readsOf, usesIn } from './links.js';
import { howToTakeByName, misnamedParameters } from './misnamed-parameters.js';
import { allLinksOf, flatParamsOf, type Graph, sourcesOf, type Step, typesOf } from './plan.js';
import type { DeclaredOutput } from './read-sources.js';

const INPUT = "the workflow's input";

export interface Linked {
  readonly graph: Graph;
  readonly output: DeclaredOutput;
  readonly linker: Linker;
  readonly hintProvider: HintProvider;
}

/** Checks that every source has its producer, and that all that is produced is used. */
export function checkLinks(linked: Linked, report: Report): void {
  const byType = new Map<TwType, Taking[]>();
  const checkName = nameChecker(linked.linker, linked.hintProvider, report);
  for (const taking of takingsOf(linked)) {
    if (taking.source.kind === 'type') append(byType, taking.source.type, taking);
    else checkName(taking.source, taking);
  }
  checkDuplicates(linked, byType, report);
  checkMissing(linked, byType, report);
  checkUnused(linked, report);
}

function takingsOf({ graph, output, linker }: Linked): Taking[] {
  const taking = (source: DeclaredSource, phrase: string, taker?: DeclaredStep, isAfter = false) =>
    usesIn(source).map((use) => ({ ...use, phrase, taker, isAfter }));
  const ofStep = (step: DeclaredStep) => [
    ...step.params.flatMap(({ source, position }) =>
      source ? taking(source, `${step.name} takes as parameter ${position}`, step) : [],
    ),
    ...step.constraints.flatMap(({ source }) =>
      taking(source, `${step.name} has as a constraint`, step),
    ),
    ...step.after.flatMap((source) => taking(source, `${step.name} has in "after"`, step, true)),
  ];
  const inGraph = new Set(graph.steps.map(({ name }) => name));
  return [
    ...linker.steps.filter(({ name }) => inGraph.has(name)).flatMap(ofStep),
    ...output.ports.flatMap(({ source }) => taking(source, 'the workflow has as its output')),
  ];
}

type Takings = ReadonlyMap<TwType, readonly Taking[]>;

function checkDuplicates({ graph, linker }: Linked, takings: Takings, report: Report): void {
  for (const [type, all] of linker.producers) {
    if (all.length === 1) continue;
    const left = linker.plainProducersOf(type);
    const plain = (takings.get(type) ?? []).filter(({ collector }) => !collector);
    const isCollected = linker.collected.has(type);
    const mayBeSeveral = graph.pruned || isCollected || linker.flattened.has(type);
    if (isCollected && plain.length > 0 && left.length !== 1) {
      const name = nameOf(type);
      report(
        'DUPLICATE_PRODUCER',
        `${name} comes from ${producersText(all)}, so it is not clear which ${listed(plain.map(({ phrase }) => phrase))}.`,
        `Take them all with allOf(${name}), the first with firstOf(${name}), or one by its step's name.`,
      );
    } else if (left.length > 1 && (plain.length > 0 || !mayBeSeveral)) {
      reportDuplicate(type, left, linker, report);
    }
  }
}

function reportDuplicate(type: TwType, origins: Origin[], linker: Linker, report: Report): void {
  const last = linker.steps.find(({ name }) => name === origins.at(-1)!.step);
  const canBeNamed = last && !last.returns.isTuple;
  const byName = canBeNamed
    ? [
        `Take all but one by name, as in @TwParam('${last.method}') or, from another class or as the`,
        `output, resultOf(${last.component.name}, '${last.method}'). To take them all, write allOf(${nameOf(type)}).`,
      ]
    : [];
  const canReplace = last && origins[0]!.step === undefined;
  report(
    'DUPLICATE_PRODUCER',
    `${nameOf(type)} comes from ${producersText(origins)}, but a type has one producer.`,
    ...byName,
    `${canBeNamed ? 'Or give' : 'Give'} each a type of its own (a class, a ModelWrapper or a token), or leave one out.`,
    ...(canReplace ? ['For the input to take the place of the step, set "prune: true".'] : []),
  );
}

function producersText(origins: readonly Origin[]): string {
  const names = [...new Set(origins.map(({ step }) => step ?? INPUT))];
  return names.length === 1 ? `${names[0]} more than once` : listed(names);
}

function checkMissing(linked: Linked, takings: Takings, reportPlainly: Report): void {
  const { linker } = linked;
  let hintsFor: ((type: TwType) => string[]) | undefined;
  for (const [type, all] of takings) {
    const unmet = all.filter(({ collector, taker }) => {
      if (collector) return collector === 'firstOf' && !linker.allProducersOf(type, taker)[0];
      return linker.plainProducersOf(type, taker).length === 0;
    });
    if (unmet.length === 0) continue;
    const which = `${nameOf(type)}, which ${listed(unmet.map(({ phrase }) => phrase))}`;
    const producers = linker.producers.get(type) ?? [];
    const misnamed = [...new Set(unmet.flatMap(({ taker }) => taker ?? []))]
      .flatMap((taker) => misnamedParameters(taker, linker))
      .filter((parameter) => parameter.type === type);
    const report = withHint(reportPlainly, misnamed.map(howToTakeByName));
    if (producers.length === 1) {
      report(
        'MISSING_PRODUCER',
        `No other step produces ${which}.`,
        'A step is never its own producer. Add one that gives it, or take allOf(), which may be empty.',
      );
    } else if (producers.length === 0) {
      hintsFor ??= hintsOf(linked);
      report('MISSING_PRODUCER', `Nothing produces ${which}.`, ...hintsFor(type));
    } else if (!linker.collected.has(type)) {
      report(
        'MISSING_PRODUCER',
        `No step is left to give ${which}.`,
        `It comes from ${producersText(producers)}, and those are all taken by name.`,
        "Say which is meant, with @TwParam('step') or resultOf(Component, 'step').",
      );
    }
  }
}

function hintsOf({ graph, linker, hintProvider }: Linked) {
  const inGraph = new Set<unknown>([undefined, ...graph.steps.map(({ name }) => name)]);
  const producers = [...linker.producers].flatMap(([type, origins]) => {
    const origin = origins.find(({ step }) => inGraph.has(step));
    return origin ? [[type, origin.step ?? INPUT] as const] : [];
  });
  const steps = [...graph.steps, ...(graph.pruned ?? [])];
  return missingTypeHints(steps, new Map(producers), hintProvider);
}

function checkUnused({ graph, linker }: Linked, report: Report): void {
  const used = new Set(allLinksOf(graph).flatMap(readsOf).map(originKey));
  const unusedIn = (types: TwType[], step?: string) =>
    types.filter((_, member) => !used.has(originKey({ step, member })));

  for (const type of unusedIn(typesOf(graph.input))) {
    const fix = 'Take it as a parameter of a step, or remove it from "input".';
    report('UNUSED_INPUT', `Nothing takes the input ${nameOf(type)}.`, fix);
  }
  for (const step of graph.pruned ? [] : graph.steps) {
    if (step.options.compensate !== undefined || linker.named.has(step.name)) continue;
    for (const type of unusedIn(typesOf(step.results), step.name)) {
      report(
        'UNUSED_RESULT',
        `Nothing takes ${nameOf(type)}, which ${step.name} gives.`,
        'Take it as a parameter, a constraint or the output, or leave it out of "returns" ([] for none).',
        'If this workflow needs only some of these steps, set "prune: true".',
      );
    }
  }
}

/** Reports a cycle of steps, in which each depends on the next. */
export function reportCycle(cycle: readonly Step[], report: Report): void {
  const edges = cycle.map((step, index) => {
    const { name } = cycle[(index + 1) % cycle.length]!;
    const sources = sourcesOf({ ...step, params: flatParamsOf(step) });
    const link = sources.find((it) => readsOf(it).some((read) => read.step === name))!;
    return { step, name, link };
  });
  // An ambiguous link is already reported, and the cycle may vanish once it is mended.
  if (edges.some(({ link }) => link.kind === 'unresolved')) return;
  const links = edges.map(({ step, name, link }) => {
    if (step.after.includes(link)) return `  ${step.name} runs after ${name}`;
    const what = link.text === name ? `the result of ${name}` : `${link.text} from ${name}`;
    const how = step.constraints.some(({ source }) => source === link)
      ? ', for a @TwConstraint'
      : '';
    return `  ${step.name} needs ${what}${how}`;
  });
  report(
    'CYCLE',
    cycle.length === 1 ? 'A step waits for itself:' : 'These steps wait for each other:',
    links.join('\n'),
    'Remove one of these links. A step that changes a value returns it as a new type.',
  );
}
