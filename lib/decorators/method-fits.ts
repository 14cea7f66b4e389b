// Compile-time checks of a method against its declaration. Each gives `unknown` when the two
// agree, and otherwise an object whose only key is what the compiler's error should say.
// Each asks about `undefined` first: without `strictNullChecks` it extends every type.
import type { ClassOfResults, IsRunner } from '../model/results.js';
import type {
  AllGiven,
  Given,
  MemberOf,
  NamesIn,
  NotMethods,
  Outcome,
  OutcomeOf,
  Present,
} from '../model/sources.js';
import type { Result, TwEach } from '../model/types.js';

type IsAny<T> = 0 extends 1 & T ? true : false;

/**
 * Whether a type depends on a type parameter of its class. No check of such a type could pass, so
 * callers skip theirs. The trick: a conditional on it stays unresolved, and only then is `{}`
 * assignable to a `Partial` of that conditional. `Owner` delays the test until the class is known.
 */
// prettier-ignore
type IsOpen<T, Owner> =
  (Owner extends unknown ? () => Record<never, never> : never) extends
    () => Partial<T extends object ? 0 : 1> ? true : false;

type AnyMethod = (...args: never) => void;

// prettier-ignore
type NamesFit<S, Owner, Otherwise = unknown, Wrong = NotMethods<Owner, NamesIn<S>>> =
  [Wrong] extends [never] ? Otherwise : { 'this class has no step named': Wrong };

/** Whether the source is a step that returns `void`, and so would skip its taker in every run. */
// prettier-ignore
type IsVoid<S, Owner> =
  S extends { source: 'settled'; of: readonly (infer Of)[] } ? IsVoid<Of, Owner>
  : S extends string ? ReturnsVoid<MemberOf<Owner, S>>
  : S extends { source: 'resultOf'; returned?: infer Method } ? ReturnsVoid<Method>
  : false;

// prettier-ignore
type ReturnsVoid<Method, Returned = OutcomeOf<Method>> =
  unknown extends Returned ? false : [Returned, void] extends [void, Returned] ? true : false;

// prettier-ignore
type Holds<Parameter, S, Owner> =
  IsOpen<Given<S, Owner>, Owner> extends true ? unknown
  : true extends IsVoid<S, Owner>
    ? { 'that step returns nothing: return a value, put maybe() around its name, or use "after"': S }
  : [S, Given<S, Owner>] extends [TwEach<infer Of>, never] ? { 'each() needs an array, not': Given<Of, Owner> }
  : [Given<S, Owner>] extends [Parameter] ? unknown
  : { 'this parameter is given': Given<S, Owner> };

// prettier-ignore
export type ParameterFits<S, Owner, Key extends string, Index extends number> =
  NamesFit<S, Owner,
    IsAny<MemberOf<Owner, Key>> extends true ? unknown
    : MemberOf<Owner, Key> extends (...args: infer Args) => unknown ? Holds<Args[Index], S, Owner>
    : unknown>;

// prettier-ignore
export type ConstraintFits<S, Is, Owner> =
  NamesFit<S, Owner,
    [Is] extends [undefined] ? unknown
    : IsOpen<Given<S, Owner>, Owner> extends true ? unknown
    : [Is] extends [Given<S, Owner> | ((value: Given<S, Owner>) => unknown)] ? unknown
    : { '"is" must be, or take, a value of type': Given<S, Owner> }>;

// prettier-ignore
type ParamsFit<Args extends unknown[], P, Owner> =
  P extends undefined
    ? Args extends Required<Args> ? unknown : { 'use maybe() or optional(), not ?': Args }
  : P extends readonly unknown[]
    ? NamesFit<P[number], Owner,
        [AllGiven<P, Owner>, Required<Args>['length']] extends [Args, P['length']] ? unknown
        : { 'parameters must match params': AllGiven<P, Owner> }>
  : never;

// prettier-ignore
type ReturnFits<Returned, R> =
  R extends undefined | readonly [] ? unknown
  : [Outcome<Returned>] extends [Result<R>] ? unknown
  : { 'return type must match returns': Result<R> };

// The name of an undo that the compiler cannot find, such as a private one, is checked at start-up.
// prettier-ignore
type UndoFits<Undo extends unknown[], Owner, C> =
  C extends undefined ? unknown
  : C extends keyof Owner
    ? Owner[C] extends (...args: Undo) => unknown ? unknown
      : { 'the compensate method must accept': Undo }
  : unknown;

/** A fallback's result is inferred with no hint from the step, so its literals have been widened. */
// prettier-ignore
type Widened<T> =
  T extends string ? string
  : T extends number ? number
  : T extends boolean ? boolean
  : T extends AnyMethod ? T
  : T extends readonly (infer Item)[] ? readonly Widened<Item>[]
  : { [K in keyof T]: Widened<T[K]> };

/** With no `returns`, a fallback gives what the step does, or none. */
// prettier-ignore
type FallbackResultFits<Gives, Returned, Owner, R> =
  R extends undefined
    ? IsOpen<Returned, Owner> extends true ? unknown
      : [Returned] extends [void] ? unknown
      : [Exclude<Present<Gives>, void>] extends [Widened<Present<Returned>>] ? unknown
      : { 'the fallback must give': Returned }
  : R extends readonly [] ? unknown
  : [Gives] extends [Result<R>] ? unknown
  : { 'the fallback must give': Result<R> };

// The error is `never` here, so that a method may declare the kind that it expects.
// prettier-ignore
type FallbackFits<Args extends unknown[], Returned, Owner, R, F> =
  F extends undefined ? unknown
  : F extends string
    ? IsAny<MemberOf<Owner, F>> extends true ? unknown
      : MemberOf<Owner, F> extends (error: never, ...args: Args) => infer Gives
        ? FallbackResultFits<Outcome<Gives>, Returned, Owner, R>
      : MemberOf<Owner, F> extends AnyMethod
        ? { 'the fallback method must accept': [error: unknown, ...Args] }
      : { 'this class has no method named': F }
  : R extends undefined ? FallbackResultFits<OutcomeOf<F>, Returned, Owner, R>
  : unknown;

/** `Results` and a named output give a fallback's result as it is, under the type of the method. */
// prettier-ignore
type RunnerFallbackFits<Returned, Owner, F, Gives = OutcomeOf<F extends string ? MemberOf<Owner, F> : F>> =
  F extends undefined ? unknown
  : IsRunner<Owner> extends false ? unknown
  : IsOpen<Returned, Owner> extends true ? unknown
  : [Returned] extends [void] ? unknown
  : [Gives] extends [Returned] ? unknown
  : [Gives] extends [Widened<Returned>] ? { 'the fallback must give (a literal needs "as const")': Returned }
  : { 'the fallback must give': Returned };

// prettier-ignore
type ClassesOfResults<Args extends unknown[], Owner> =
  IsOpen<Args, Owner> extends true ? never
  : { [I in keyof Args]: IsOpen<Args[I], Owner> extends true ? never : ClassOfResults<Args[I]> }[number];

// prettier-ignore
type ResultsFit<Args extends unknown[], Owner, C = ClassesOfResults<Args, Owner>> =
  [C] extends [undefined] ? unknown
  : [Owner] extends [C] ? unknown
  : [Owner] extends [{ prototype: C }] ? unknown
  : { 'Results takes the steps of its own class, not of': C };

/** The letters stand for the options `params`, `returns`, `compensate`, `after` and `fallback`. */
export type MethodFits<Owner, Method, P, R, C, A, F> = Method extends (
  ...args: infer Args
) => infer Returned
  ? ParamsFit<Args, P, Owner> &
      ReturnFits<Returned, R> &
      UndoFits<[Outcome<Returned>, ...Args], Owner, C> &
      NamesFit<A, Owner> &
      ResultsFit<Args, Owner> &
      RunnerFallbackFits<Outcome<Returned>, Owner, F> &
      FallbackFits<Args, Outcome<Returned>, Owner, R, F>
  : never;
