import type { Report } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { listed, nameOf } from '../support/text.js';
import type { HintProvider } from './hints.js';
import { type DeclaredStep, isOrExtends, type Linker } from './linker.js';
import type { StepSource, Use } from './links.js';
import { hasEach } from './plan.js';

/** A type or a name, and who takes it. */
export interface Taking extends Use {
  /** `undefined` for the output. */
  readonly taker: DeclaredStep | undefined;
  readonly isAfter: boolean;
  /** Says in a message who takes it, such as "Page.title takes as parameter 1". */
  readonly phrase: string;
}

// A guess compares a name with every step, so a graph with thousands of faults gets only some.
const MOST_GUESSES = 50;

/** Makes a function that checks one use of a step's name. */
export function nameChecker(linker: Linker, hintProvider: HintProvider, report: Report) {
  let guesses = 0;
  return (source: StepSource, taking: Taking): void => {
    const [step, ...others] = linker.stepsCalled(source, taking.taker);
    const component = source.component ?? taking.taker!.component;
    const which = `${nameOf(component)}.${source.method}, which ${taking.phrase}`;
    if (!step) {
      const hints =
        guesses++ < MOST_GUESSES
          ? whyNoStep(component, source.method, linker.steps, hintProvider)
          : ['Name a method that has @TwEntrypoint().'];
      report('MISSING_PRODUCER', `The workflow has no step ${which}.`, ...hints);
    } else if (others.length > 0) {
      report(
        'DUPLICATE_PRODUCER',
        `${which}, may mean ${listed([step, ...others].map(({ name }) => name))}.`,
        `Name the subclass, as in resultOf(${step.component.name}, '${source.method}').`,
      );
    } else if (!taking.isAfter) {
      const fault = whyNotTaken(step, source, taking);
      if (fault) report('INVALID_OPTIONS', `${which}, ${fault[0]}.`, fault[1]);
    }
  };
}

function whyNotTaken(
  step: DeclaredStep,
  { asReturned }: StepSource,
  { collector, taker }: Taking,
): [string, string] | undefined {
  if (step.returns.isTuple) {
    return ['gives a tuple', 'Take its members by their types, or have it return one object.'];
  }
  if (Array.isArray(step.options.returns) && step.options.returns.length === 0) {
    const fix = 'Remove "returns: []". To wait for it and take nothing, list it in "after".';
    return ['declares that it has no result', fix];
  }
  if (hasEach(step) && collector !== 'allOf') {
    const list = `allOf('${step.method}')`;
    const how = asReturned && taker ? ` in a parameter of its own: @TwParam(${list})` : `: ${list}`;
    return ['runs once for each item', `Take the list of its results${how}.`];
  }
  if (!hasEach(step) && collector === 'allOf') {
    const fix = 'Take it without allOf(), which is for a type or for a step with each().';
    return ['has no each() parameter', fix];
  }
  return undefined;
}

function whyNoStep(
  component: Class,
  method: string,
  steps: readonly DeclaredStep[],
  hintProvider: HintProvider,
): string[] {
  const own = steps.filter((step) => isOrExtends(step.component, component));
  if (own.length === 0) {
    const where = hintProvider.whyNotIncluded?.(component) ?? [];
    const general = `${nameOf(component)} is not part of this workflow: ${hintProvider.howToAdd}.`;
    return where.length > 0 ? where : [general];
  }
  const owners = [component, component.prototype] as Record<string, unknown>[];
  if (owners.some((owner) => typeof owner[method] === 'function')) {
    return [`${nameOf(component)} has that method, but it is not a step. Add @TwEntrypoint().`];
  }
  if (method === 'input') {
    return ['Only a runner class has "input" among its Results. Here, take the input by its type.'];
  }
  const elsewhere = steps.find((step) => step.method === method);
  if (elsewhere) return [`Did you mean resultOf(${elsewhere.component.name}, '${method}')?`];
  const methods = [...new Set(own.map((step) => step.method))];
  const closest = closestTo(method, methods);
  return [closest ? `Did you mean "${closest}"?` : `Its steps are ${listed(methods)}.`];
}

function closestTo(name: string, candidates: readonly string[]): string | undefined {
  let best = Math.max(2, Math.floor(name.length / 3)) + 1;
  let closest: string | undefined;
  for (const candidate of candidates) {
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance < best) [best, closest] = [distance, candidate];
  }
  return closest;
}

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(previous[j]! + Number(a[i] !== b[j]), previous[j + 1]! + 1, row[j]! + 1));
    }
    previous = row;
  }
  return previous[b.length]!;
}
