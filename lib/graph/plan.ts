import type { Warning } from '../model/errors.js';
import type { StepOptions, TwPriority } from '../model/step-options.js';
import type { TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';
import { type DeclaredSource, type Link, type Read, readsOf } from './links.js';

/** A place where a value of one type is given or taken. */
export interface Port {
  readonly type: TwType;
  readonly optional: boolean;
}

/** An input, an output or a step's results: nothing, one value or a tuple. */
export interface Shape<P = Port> {
  readonly ports: readonly P[];
  readonly isTuple: boolean;
}

export type Output = Shape<Port & { readonly source: Link }>;

export type Parameter<S = Link> = {
  /** Counted from 1, as messages do. */
  readonly position: number;
} & (
  | { readonly kind: 'signal' | 'context'; readonly source?: undefined }
  /** For `each`, the source is the list. */
  | { readonly kind: 'plain' | 'optional' | 'each'; readonly source: S }
);

export interface Constraint<S = Link> {
  readonly source: S;
  readonly hasNone: boolean;
  /** A value or a predicate, if there is one. */
  readonly is?: unknown;
}

/** A step whose declaration has been read. Its sources, `S`, are `DeclaredSource`s until they are linked. */
export interface Step<S = Link> {
  /** `Class.method`, unique in its workflow. */
  readonly name: string;
  readonly component: Class;
  readonly method: string;
  readonly isStatic: boolean;
  readonly params: readonly Parameter<S>[];
  readonly constraints: readonly Constraint<S>[];
  readonly after: readonly S[];
  /** What one call returns. */
  readonly returns: Shape;
  /** What the step gives to others: `returns`, or under `each` lists of those. */
  readonly results: Shape;
  /** Set if the step's result type is unknown, since it is neither declared nor recorded. Says why. */
  readonly hiddenResult: 'async' | 'erased' | 'unrecorded' | undefined;
  /** What the compiler recorded. */
  readonly recorded: { readonly params: readonly unknown[]; readonly result: unknown };
  readonly sourceText: () => string;
  readonly options: StepOptions;
}

/** A workflow whose sources are linked to their producers. */
export interface Graph {
  readonly input: Shape;
  readonly output: Output;
  readonly steps: readonly Step[];
  /** With `prune`: the steps that were dropped. */
  readonly pruned: readonly Step[] | undefined;
  readonly warnings: readonly Warning[];
  /** The types that an `allOf` or a `firstOf` takes. */
  readonly collected: ReadonlySet<TwType>;
  /** The values of `withValues`, by what they stand in for. */
  readonly overrides?: ReadonlyMap<string, unknown>;
  /** Links one more source, as if it were the output. */
  readonly linkTo: (source: DeclaredSource) => Link;
}

export interface ResultShape extends Shape {
  /** Whether one more slot follows, which holds what the step returned. `after` and `Results` read it. */
  readonly marksEnd?: boolean;
  /** Whether nothing reads the step's other slots, so that a run need not fill them. */
  readonly isOnlyReturned?: boolean;
}

/** A step with its place in the plan. */
export interface PlannedStep extends Step {
  readonly index: number;
  /** Its priority, or the highest of the steps that depend on it. */
  readonly phase: TwPriority;
  readonly results: ResultShape;
  /** Its results go to this slot and those after it. */
  readonly firstSlot: number;
  /** Indexes of the steps that it waits for. */
  readonly producers: readonly number[];
  /** Whether every taker uses `settled`, so that its failure is not the run's. */
  readonly mayFail: boolean;
  /**
   * For a step of unknown result type: the classes that an `allOf` or a `firstOf` collects. If the
   * step returns one of them, it is left out of that collection, and the run warns.
   */
  readonly mayBeMissedAs: readonly Class[];
  /** Whether to warn if it gives `false`: a constraint asks only for a value, and `false` is one. */
  readonly mayBeFalse: boolean;
}

/** A checked workflow. A run keeps its values in an array of slots, the input's first. */
export interface Plan {
  readonly name: string;
  readonly input: Shape;
  readonly output: Output;
  /** By phase, then in declaration order. */
  readonly steps: readonly PlannedStep[];
  readonly stepNamed: ReadonlyMap<string, PlannedStep>;
  readonly pruned: readonly Step[];
  /** Every type that the workflow names, those of the input and then of the results first. */
  readonly types: readonly TwType[];
  /** By slot: the step that fills it, if any does. */
  readonly producerOf: readonly (PlannedStep | undefined)[];
  /** By slot: a name that no other has, which is usually its type's. */
  readonly labelOf: readonly string[];
  /** The label of each type's first slot, leaving out slots labelled "Type from Step". */
  readonly labelOfType: ReadonlyMap<TwType, string>;
}

/** All that must be settled before a step can start. */
export function sourcesOf<S>({ params, constraints, after }: Step<S>): S[] {
  const sources: S[] = [];
  for (const { source } of params) if (source) sources.push(source);
  for (const { source } of constraints) sources.push(source);
  return after.length > 0 ? sources.concat(after) : sources;
}

/** A step's parameters, with one for each name in a `Results`, since each is an edge of its own. */
export function flatParamsOf({ params }: Pick<Step, 'params'>): Parameter[] {
  const partsOf = (link: Link): Link[] =>
    link.kind === 'results' || link.kind === 'tuple' ? link.of.flatMap(partsOf) : [link];
  return params.flatMap<Parameter>((param) =>
    param.source ? partsOf(param.source).map((source) => ({ ...param, source })) : param,
  );
}

/** The links of all steps, and of the output. */
export function allLinksOf({ steps, output }: Pick<Graph, 'steps' | 'output'>): Link[] {
  return [...steps.flatMap(sourcesOf), ...output.ports.map(({ source }) => source)];
}

/** The same step with other sources. */
export function mapSources<A, B>(step: Step<A>, map: (source: A, isAfter: boolean) => B): Step<B> {
  return {
    ...step,
    params: step.params.map(
      (param) => ({ ...param, source: param.source && map(param.source, false) }) as Parameter<B>,
    ),
    constraints: step.constraints.map((it) => ({ ...it, source: map(it.source, false) })),
    after: step.after.map((source) => map(source, true)),
  };
}

/** For each step, the indexes of those that it waits for. */
export function dependenciesOf(steps: readonly Step[]): number[][] {
  const indexOf = new Map<unknown, number>();
  steps.forEach(({ name }, index) => indexOf.set(name, index));
  return steps.map((taker) => {
    const indexes = new Set<number>();
    for (const source of sourcesOf(taker)) {
      for (const { step } of readsOf(source))
        if (indexOf.has(step)) indexes.add(indexOf.get(step)!);
    }
    return [...indexes];
  });
}

export function hasEach({ params }: Pick<Step<unknown>, 'params'>): boolean {
  return params.some(({ kind }) => kind === 'each');
}

export function typesOf(shape: Shape): TwType[] {
  return shape.ports.map(({ type }) => type);
}

/** Gives each name back as it is the first time, and numbered from then on. */
export function uniqueNames(): (name: string) => string {
  const uses = new Map<string, number>();
  return function unique(name: string): string {
    const use = (uses.get(name) ?? 0) + 1;
    uses.set(name, use);
    return use === 1 ? name : unique(`${name}#${use}`);
  };
}

/** Where a run keeps the value that a link reads, in its array of values. */
export function slotOf({ kind, step, member }: Read, plan: Plan): number {
  if (step === undefined) return member;
  const { firstSlot, results } = plan.stepNamed.get(step)!;
  return firstSlot + (kind === 'value' ? member : results.ports.length);
}
