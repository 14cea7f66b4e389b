import { listOf, partsOf, Token, type TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';
import { append } from '../support/groups.js';
import { listed, nameOf } from '../support/text.js';
import type { Step } from './plan.js';

/** What the app or the builder around a workflow can add to a problem, in lines of its message. */
export interface HintProvider {
  /** How a component joins the workflow, such as "pass its class to addComponents()". */
  readonly howToAdd: string;
  whyMissing(type: TwType): string[];
  /** Steps outside the workflow that give the type, and how to add them. */
  producersElsewhere?(type: TwType): string[];
  /** Where a component is that is not part of the workflow, and how to add it. */
  whyNotIncluded?(component: Class): string[];
  whyNoSteps(): string[];
  /** Places where steps would go unseen. */
  blindSpots(): string[];
}

/** For a workflow that has no app around it. */
export const NO_HINTS: HintProvider = {
  howToAdd: 'pass its class to addComponents()',
  whyMissing: () => [],
  whyNoSteps: () => [],
  blindSpots: () => [],
};

/** The name of what gives each type. */
type Producers = ReadonlyMap<TwType, string>;

/** Makes a function that guesses why nothing produces a type. */
export function missingTypeHints(
  steps: readonly Step[],
  producers: Producers,
  hintProvider: HintProvider,
): (type: TwType) => string[] {
  const similarTypes = similarTypeHints(producers);
  const hiddenResult = hiddenResultHints(steps);
  const blindSpots = hintProvider.blindSpots();

  return (type) => {
    const likely = [...hintProvider.whyMissing(type), ...similarTypes(type)];
    // A step from elsewhere may do something quite different, so it is offered last.
    const elsewhere = hintProvider.producersElsewhere?.(type) ?? [];
    if (elsewhere.length > 0) return [...hiddenResult(type), ...likely, ...elsewhere];
    if (likely.length > 0) return likely;
    const guesses = [...hiddenResult(type), ...blindSpots];
    return [
      ...guesses,
      `${guesses.length > 0 ? 'Otherwise add' : 'Add'} a step that returns ${nameOf(type)}, or make it the workflow's input.`,
      `If there is such a step already, ${hintProvider.howToAdd}.`,
    ];
  };
}

/** Points at types that are produced, and are easily taken for the missing one. */
function similarTypeHints(producers: Producers): (type: TwType) => string[] {
  const byName = new Map<string, TwType[]>();
  const byBase = new Map<unknown, TwType[]>();
  for (const type of producers.keys()) {
    append(byName, type.name, type);
    for (const base of basesOf(type)) append(byBase, base, type);
  }
  const comesFrom = (type: TwType) => `comes from ${producers.get(type)}`;

  return (type) => {
    const name = nameOf(type);
    const hints: string[] = [];
    const sameName = byName.get(type.name)?.[0];
    if (sameName) {
      hints.push(
        `A different type, also named ${name}, ${comesFrom(sameName)}.`,
        'Types are compared by identity: import the same class or token in both places.',
      );
    }
    const relative = byBase.get(type)?.[0] ?? basesOf(type).find((base) => producers.has(base));
    if (relative) {
      hints.push(
        `${nameOf(relative)} ${comesFrom(relative)}, but inheritance does not link types.`,
        'Declare the same class in both places.',
      );
    }
    if (producers.has(listOf(type))) {
      hints.push(
        `listOf(${name}) ${comesFrom(listOf(type))}. To run once per item, write each(${name}) in params.`,
      );
    }
    if (type === Map) hints.push('A Map has lost its types. Write mapOf(K, V) in params.');
    if (partsOf(type, 'map').length > 0 && producers.has(Map)) {
      hints.push(`A Map that has lost its types ${comesFrom(Map)}. Write returns: ${name} there.`);
    }
    return hints;
  };
}

const WHY_HIDDEN = {
  async: ['is async and declares no result', 'are async and declare no result'],
  erased: ['has a result type that was erased', 'have result types that were erased'],
  unrecorded: ['has no recorded result type', 'have no recorded result type'],
} as const;

/** Points at steps that may give the missing type without saying so. */
function hiddenResultHints(steps: readonly Step[]): (type: TwType) => string[] {
  const candidates = new Map<keyof typeof WHY_HIDDEN, string[]>();
  for (const { name, hiddenResult } of steps)
    if (hiddenResult) append(candidates, hiddenResult, name);
  if (candidates.size === 0) return () => [];

  const facts = [...candidates].map(
    ([why, names]) => `${listed(names)} ${WHY_HIDDEN[why][names.length === 1 ? 0 : 1]}.`,
  );
  const subject = [...candidates.values()].flat().length === 1 ? 'it' : 'one of them';
  return (type) => [
    ...facts,
    `If ${subject} gives ${nameOf(type)}, write @TwEntrypoint({ returns: ${nameOf(type)} }).`,
    'Or, within one class, take that step by name with a Results<TheClass> parameter.',
  ];
}

function basesOf(type: TwType): TwType[] {
  const base = Object.getPrototypeOf(type) as TwType;
  return type instanceof Token || !base?.name ? [] : [base, ...basesOf(base)];
}
