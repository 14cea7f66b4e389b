import type { Observable } from 'rxjs';
import type { Class } from '../support/classes.js';
import type { Option } from './option.js';
import type { TwEach, TwOptional, TwType, Value } from './types.js';

/** What a step takes. A string is the name of a step of the same component. */
export type Source =
  TwType | string | TwOptional<unknown> | TwEach<unknown> | { readonly source: string };

// These are aliases, so that a user's declaration files can spell them out.
type Result<Method> = { readonly source: 'resultOf'; readonly returned?: Method };
type Derived<Kind, S> = { readonly source: Kind; readonly of: readonly S[] };

/**
 * The result of a step of any component. Also for a workflow's `output`.
 *
 * @example send(@TwParam(resultOf(UserSteps, 'sender')) from: User) {}
 */
export function resultOf<
  C extends Class,
  // By key alone: a look at every member's type would be circular in a class that injects its
  // runner. With no alias, the compiler's error lists the names.
  const M extends Exclude<keyof C['prototype'] | keyof C, 'prototype'> & string,
>(
  component: C,
  step: M,
): Result<M extends keyof C['prototype'] ? C['prototype'][M] : C[M & keyof C]> {
  const source = { source: 'resultOf', component, step } as const;
  return source;
}

/** The value, or `undefined` for none. The taker runs either way. */
export function maybe<const S extends Source>(of: S): Derived<'maybe', S> {
  return { source: 'maybe', of: [of] };
}

/**
 * The first of them, in the order given, that has a value. It waits for all of them.
 * A type stands for all its producers.
 */
export function firstOf<const S extends readonly Source[]>(
  ...of: S
): Derived<'firstOf', S[number]> {
  return { source: 'firstOf', of };
}

/** A list without nones: from every producer of a type, or from every item of a step with `each`. */
export function allOf<const S extends Source>(of: S): Derived<'allOf', S> {
  return { source: 'allOf', of: [of] };
}

/**
 * The producer's outcome, as `Promise.allSettled` gives it. A failure that every taker takes
 * this way does not fail the run. None has no outcome, except under `settled(maybe(…))`.
 */
export function settled<const S extends Source>(of: S): Derived<'settled', S> {
  return { source: 'settled', of: [of] };
}

/**
 * Marks a source as possibly absent. As a parameter and in `output` it gives an `Option`. A type in
 * `returns` or `input` then accepts an `Option`, a bare value, `null` or `undefined`.
 */
export function optional<const S extends Source>(of: S): TwOptional<S> {
  return { optional: of };
}

/**
 * Has the step called once for every item: of `listOf(T)` for a type `T`, and otherwise of the
 * array that the source gives.
 */
export function each<const S extends Source>(of: S): TwEach<S> {
  return { each: of };
}

// From sources to the values that they give. Nothing below exists at run time.
/* eslint-disable @typescript-eslint/no-explicit-any -- what the compiler cannot see is left to start-up */

/** What a method's return value stands for, as in a controller. */
export type Outcome<T> =
  Awaited<T> extends infer V ? (V extends Observable<infer Last> ? Last : V) : never;

// prettier-ignore
export type Present<T> =
  T extends { hasValue: true; value: infer V } ? NonNullable<V>
  : T extends { hasValue: false; value: undefined } ? never
  : NonNullable<T>;

/** A member of a class, or `unknown` if there is none. An intersection shows private ones too. */
// prettier-ignore
export type MemberOf<Owner, Key extends string> =
  string extends Key ? any
  : Key extends keyof Owner ? Owner[Key]
  : (Owner & Record<Key, unknown>)[Key];

// prettier-ignore
export type OutcomeOf<Method> =
  0 extends 1 & Method ? any
  : Method extends (...args: never) => infer Returned ? Outcome<Returned>
  : never;

type ItemOf<List> = 0 extends 1 & List ? any : List extends readonly (infer Item)[] ? Item : never;

/** What a step of `Owner` receives for the source `S`. */
// prettier-ignore
export type Given<S, Owner = any> =
  S extends string ? Present<OutcomeOf<MemberOf<Owner, S>>>
  : S extends { source: 'results' } ? any
  : S extends TwType ? Value<S>
  : S extends Result<infer Method> ? Present<OutcomeOf<Method>>
  : S extends Derived<'maybe', infer Of> ? Given<Of, Owner> | undefined
  : S extends Derived<'firstOf', infer Of> ? Given<Of, Owner>
  : S extends Derived<'allOf', infer Of> ? Given<Of, Owner>[]
  : S extends Derived<'settled', infer Of> ? PromiseSettledResult<Given<Of, Owner>>
  : S extends TwOptional<infer Of> ? Option<Given<Of, Owner>>
  : S extends TwEach<infer Of> ? (Of extends TwType ? Value<Of> : ItemOf<Given<Of, Owner>>)
  : any;

/** The same for nothing, for one source or for a tuple of them. */
// prettier-ignore
export type AllGiven<S, Owner = any> =
  S extends undefined ? void
  : S extends readonly unknown[] ? { -readonly [I in keyof S]: Given<S[I], Owner> }
  : Given<S, Owner>;

type OutputSource = TwType | TwOptional<unknown> | { readonly source: string };

/** What a workflow may have as its `output`. */
export type OutputSources = OutputSource | readonly OutputSource[];

/** The same for a runner class, where a string names one of its own steps. */
export type RunnerOutput = OutputSource | string | readonly (OutputSource | string)[];

/** The names of steps inside a source, or inside a tuple of them. */
// prettier-ignore
export type NamesIn<S> =
  S extends string ? S
  : S extends TwType ? never
  : S extends readonly (infer Of)[] | { of: readonly (infer Of)[] } | TwOptional<infer Of> | TwEach<infer Of>
    ? NamesIn<Of>
  : never;

/** Those of the names that are no methods of `Owner`. */
// prettier-ignore
export type NotMethods<Owner, Name> =
  Name extends string ? ([MemberOf<Owner, Name>] extends [(...args: never) => void] ? never : Name) : never;

/** A bare name gives what its step gave. Inside another source, it follows that source's rules. */
type GivenAsOutput<S, Runner> = S extends string
  ? OutcomeOf<MemberOf<Runner, S>>
  : Given<S, Runner>;

/**
 * What `run()` gives for an output that names steps of its runner class. The compiler writes it
 * into the declaration of a method that returns `this.run()`.
 */
// Inside the class, `Runner` is the open type `this`. The condition always holds, but makes the
// compiler try the class in its place, so that a method can use the result.
export type NamedOutput<S, Runner> = Runner extends unknown ? OutputOfClass<S, Runner> : never;

// prettier-ignore
type OutputOfClass<S, Runner, Wrong = NotMethods<Runner, NamesIn<S>>> =
  [Wrong] extends [never]
    ? S extends readonly unknown[] ? { -readonly [I in keyof S]: GivenAsOutput<S[I], Runner> }
      : GivenAsOutput<S, Runner>
    : { 'the output names no step of this class': Wrong };
