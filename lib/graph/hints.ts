import { listOf, nameOf, Token, type TwType } from '../model/types.js';
import type { Step } from './plan.js';
import { append } from './prune.js';

/** What the application around a workflow knows, to explain a problem. */
export interface Surroundings {
  /** Steps of the app that give the type, each with its module. */
  producersOf(type: TwType): { step: string; module: string }[];
  isProvider(type: TwType): boolean;
  modulesWithSteps(): string[];
}

/** Makes a function that guesses why nothing produces a type. */
export function missingTypeHints(
  steps: readonly Step[],
  sources: ReadonlyMap<TwType, readonly string[]>,
  surroundings: Surroundings | undefined,
): (type: TwType) => string[] {
  const silent = steps.filter((step) => step.hidesResult).map((step) => step.name);
  const byName = new Map<string, TwType[]>();
  const byBase = new Map<unknown, TwType[]>();
  for (const type of sources.keys()) {
    append(byName, type.name, type);
    for (const base of basesOf(type)) append(byBase, base, type);
  }
  const sourceOf = (type: TwType) => sources.get(type)![0];

  return (type) => {
    const name = nameOf(type);
    const hints: string[] = [];
    for (const { step, module } of surroundings?.producersOf(type) ?? []) {
      hints.push(`${step} gives it, in ${module}. Add that module or that class to "include".`);
    }
    for (const twin of byName.get(type.name) ?? []) {
      hints.push(
        `A different type, also named ${name}, comes from ${sourceOf(twin)}.`,
        'Types are compared by identity: import the same class or token in both places.',
      );
    }
    const relative = byBase.get(type)?.[0] ?? basesOf(type).find((base) => sources.has(base));
    if (relative) {
      hints.push(
        `${nameOf(relative)} comes from ${sourceOf(relative)}, but inheritance does not link types.`,
        'Declare the same class in both places.',
      );
    }
    if (sources.has(listOf(type))) {
      hints.push(
        `listOf(${name}) comes from ${sourceOf(listOf(type))}. To run once per item, write each(${name}) in params.`,
      );
    }
    if (type === Map) hints.push('A Map has lost its types. Write mapOf(K, V) in params.');
    if (surroundings?.isProvider(type)) {
      hints.push(`${name} is a provider. Take it in the constructor, not as a step's parameter.`);
    }
    if (hints.length > 0) return hints;
    if (silent.length === 0) {
      return [`Add a step that returns ${name}, or make it the workflow's input.`];
    }
    const [verb, subject] = silent.length === 1 ? ['declares', 'it'] : ['declare', 'one'];
    return [
      `${listed(silent)} ${verb} no result, and the compiler records none for an async or`,
      `unannotated method. If ${subject} gives ${name}, write @TwEntrypoint({ returns: ${name} }).`,
      `Otherwise add a step that returns ${name}, or make it the workflow's input.`,
    ];
  };
}

/** "A, B and C", cut short after five. */
export function listed(names: readonly string[]): string {
  const shown = names.length > 6 ? [...names.slice(0, 5), `${names.length - 5} more`] : names;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}

function basesOf(type: TwType): TwType[] {
  const base = Object.getPrototypeOf(type) as TwType;
  return type instanceof Token || !base?.name ? [] : [base, ...basesOf(base)];
}
