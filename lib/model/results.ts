import type { OutcomeOf, Present } from './sources.js';

declare const stepsOf: unique symbol;

/**
 * As a parameter's type, takes other steps of the same class by the names that the parameter
 * destructures. Each name gives what awaiting its method would, `null` and `undefined` included.
 * In a runner class, `input` is the workflow's input.
 *
 * @example send({ user, link }: Results<Register>) {}
 */
// The mapped type has no "as" clause, so that an editor can follow a name to its method.
export type Results<C> = { readonly [K in keyof C]: OutcomeOf<C[K]> } & InputOf<C> & {
    readonly [stepsOf]?: C;
  };

/** What the compiler records for the type. Where it records nothing, write `@TwParam(Results)`. */
export const Results = class Results {
  declare static readonly source: 'results';
};

/** The `C` of a `Results<C>`, and `never` for any other type. */
// prettier-ignore
export type ClassOfResults<T> =
  symbol extends keyof T ? never
  : typeof stepsOf extends keyof T ? NonNullable<T[typeof stepsOf & keyof T]>
  : never;

/** Looks at keys alone, since the type of `run` may depend on the step that is being checked. */
export type IsRunner<C> = 'run' | 'invalidate' | 'events$' | 'toMermaid' extends keyof C
  ? true
  : false;

// prettier-ignore
type InputOf<C> =
  IsRunner<C> extends true
    ? C['invalidate' & keyof C] extends (input: infer Input) => unknown
      ? { readonly input: Unwrapped<Input> }
      : unknown
    : unknown;

/** An optional input may be passed in several ways. A step gets its value, or `undefined`. */
// prettier-ignore
type Unwrapped<Input> =
  0 extends 1 & Input ? Input
  : [Extract<Input, { hasValue: false }>] extends [never]
    ? Input extends readonly [unknown, ...unknown[]] ? { [I in keyof Input]: Unwrapped<Input[I]> } : Input
  : Present<Input> | undefined;
