import type { StepOptions, TwPriority } from '../model/step-options.js';
import type { TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';

/** A place where a value of one type is given or taken. */
export interface Port {
  readonly type: TwType;
  readonly optional: boolean;
}

/** An input, an output or a step's results: nothing, one value or a tuple. */
export interface Shape {
  readonly ports: readonly Port[];
  readonly isTuple: boolean;
}

export interface Parameter {
  /** For `each`, the list's type. */
  readonly type: TwType;
  readonly kind: 'plain' | 'optional' | 'each' | 'signal' | 'context';
  /** Counted from 1, as messages do. */
  readonly position: number;
}

export interface Constraint {
  readonly type: TwType;
  readonly hasNone: boolean;
}

/** A step whose declaration has been read. */
export interface Step {
  /** `Class.method`, unique in its workflow. */
  readonly name: string;
  readonly component: Class;
  readonly method: string;
  readonly isStatic: boolean;
  readonly params: readonly Parameter[];
  readonly constraints: readonly Constraint[];
  /** What one call returns. */
  readonly returns: Shape;
  /** What the step gives to others: `returns`, or under `each` lists of those. */
  readonly results: Shape;
  /** Why it may have a result that is not known, if it declares none. */
  readonly hiddenResult: 'async' | 'erased' | 'unrecorded' | undefined;
  readonly options: StepOptions;
  /** Whether all who take it do so through `settled`, so that its failure is not the run's. */
  readonly mayFail: boolean;
}

/** A step with its place in the plan. */
export interface PlannedStep extends Step {
  readonly index: number;
  /** Its priority, or the highest of the steps that depend on it. */
  readonly phase: TwPriority;
  /** Its results go to this slot and those after it. */
  readonly firstSlot: number;
  /** Indexes of the steps that it waits for. */
  readonly producers: readonly number[];
}

/** A checked workflow. A run keeps its values in an array of slots, the input's first. */
export interface Plan {
  readonly name: string;
  readonly input: Shape;
  readonly output: Shape;
  /** By phase, then in declaration order. */
  readonly steps: readonly PlannedStep[];
  readonly pruned: readonly Step[];
  /** Every type that the workflow names, those of the input and then of the results first. */
  readonly types: readonly TwType[];
  readonly slotOf: ReadonlyMap<TwType, number>;
  /** By slot: the step that fills it, if any does. */
  readonly producerOf: readonly (PlannedStep | undefined)[];
  /** By slot: the name of its type, numbered where two types share one. */
  readonly labelOf: readonly string[];
}

/** The types that must be settled before a step can start. */
export function needsOf(step: Step): TwType[] {
  const linked = step.params.filter(({ kind }) => kind !== 'signal' && kind !== 'context');
  return [...linked, ...step.constraints].map(({ type }) => type);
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
