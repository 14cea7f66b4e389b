// Compile-time checks of a method against its declaration. Each gives `unknown` when the two
// agree, and otherwise an object whose only key is what the compiler's error should say.
// Each asks about `undefined` first: without `strictNullChecks` it extends every type.
import type { AllGiven, Given, MemberOf, Outcome, OutcomeOf, Present } from '../model/sources.js';
import type { Result, TwEach, TwOptional, TwType } from '../model/types.js';

type IsAny<T> = 0 extends 1 & T ? true : false;
type AnyMethod = (...args: never) => unknown;

/** The names of steps inside a source. */
// prettier-ignore
export type NamesIn<S> =
  S extends string ? S
  : S extends TwType ? never
  : S extends { of: readonly (infer Of)[] } | TwOptional<infer Of> | TwEach<infer Of>
    ? NamesIn<Of>
  : never;

// prettier-ignore
type NotMethods<Owner, Name> =
  Name extends string ? ([MemberOf<Owner, Name>] extends [AnyMethod] ? never : Name) : never;

// prettier-ignore
type NamesFit<S, Owner, Otherwise = unknown, Wrong = NotMethods<Owner, NamesIn<S>>> =
  [Wrong] extends [never] ? Otherwise : { 'this class has no step named': Wrong };

/** Whether a step that is taken here always gives none, so that its taker would never run. */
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
  true extends IsVoid<S, Owner> ? { 'that step returns nothing: return a value, or use "after"': S }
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

// A name that is not found is left to start-up.
// prettier-ignore
type UndoFits<Undo extends unknown[], Owner, C> =
  C extends undefined ? unknown
  : C extends keyof Owner
    ? Owner[C] extends (...args: Undo) => unknown ? unknown
      : { 'the compensate method must accept': Undo }
  : unknown;

/** With no `returns`, a fallback gives what the step does, or none. */
// prettier-ignore
type FallbackResultFits<Gives, Returned, R> =
  R extends undefined
    ? [Outcome<Returned>] extends [void] ? unknown
      : [Exclude<Present<Gives>, void>] extends [Present<Outcome<Returned>>] ? unknown
      : { 'the fallback must give': Outcome<Returned> }
  : R extends readonly [] ? unknown
  : [Gives] extends [Result<R>] ? unknown
  : { 'the fallback must give': Result<R> };

// The error is `never` here, so that a method may declare the kind that it expects.
// prettier-ignore
type FallbackFits<Args extends unknown[], Returned, Owner, R, Name, Gives> =
  Name extends undefined ? (R extends undefined ? FallbackResultFits<Outcome<Gives>, Returned, R> : unknown)
  : Name extends string
    ? IsAny<MemberOf<Owner, Name>> extends true ? unknown
      : MemberOf<Owner, Name> extends (error: never, ...args: Args) => infer Result
        ? FallbackResultFits<Outcome<Result>, Returned, R>
      : MemberOf<Owner, Name> extends AnyMethod
        ? { 'the fallback method must accept': [error: unknown, ...Args] }
      : { 'this class has no method named': Name }
  : never;

/** `P`, `R`, `C` and `A` are `params`, `returns`, `compensate` and `after`. */
export type MethodFits<Owner, Method, P, R, C, A, FallbackName, FallbackResult> = Method extends (
  ...args: infer Args
) => infer Returned
  ? ParamsFit<Args, P, Owner> &
      ReturnFits<Returned, R> &
      UndoFits<[Outcome<Returned>, ...Args], Owner, C> &
      NamesFit<A, Owner> &
      FallbackFits<Args, Returned, Owner, R, FallbackName, FallbackResult>
  : never;
