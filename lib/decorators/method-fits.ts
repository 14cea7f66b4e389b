// Compile-time checks of a method against its declaration. Each gives `unknown` when the two
// agree, and otherwise an object whose only key is what the compiler's error should say.
// Each asks about `undefined` first: without `strictNullChecks` it extends every type.
import type { Observable } from 'rxjs';
import type { Option } from '../model/option.js';
import type { Param, Result, Values } from '../model/types.js';

type Settled<T> =
  Awaited<T> extends infer V ? (V extends Observable<infer Last> ? Last : V) : never;

/** Types that decorator metadata cannot express. */
type Erased = readonly unknown[] | Option<unknown> | null | undefined;
type Pending = PromiseLike<unknown> | Observable<unknown>;

// prettier-ignore
type ParamsFit<Args extends unknown[], P> =
  P extends undefined
    ? Args extends Required<Args>
      ? [Extract<Args[number], Erased>] extends [never] ? unknown
        : { 'list these parameters in params': Args }
      : { 'use optional() in params, not ?': Args }
  : [Values<P>, Required<Args>['length']] extends [Args, (P & readonly Param[])['length']] ? unknown
  : { 'parameters must match params': Values<P> };

// prettier-ignore
type ReturnFits<Returned, R> =
  R extends undefined
    ? [Settled<Returned>] extends [void] ? unknown
      : [Extract<Returned, Erased | Pending>] extends [never] ? unknown
      : { 'declare this type in returns': Settled<Returned> }
  : R extends readonly [] ? unknown
  : [Settled<Returned>] extends [Result<R>] ? unknown
  : { 'return type must match returns': Result<R> };

// A private method is no key of its class, so a name that is not found is left to start-up.
// prettier-ignore
type UndoFits<Undo extends unknown[], Owner, C> =
  C extends undefined ? unknown
  : C extends keyof Owner
    ? Owner[C] extends (...args: Undo) => unknown ? unknown
      : { 'the compensate method must accept': Undo }
  : unknown;

export type MethodFits<Owner, Method, P, R, C> = Method extends (
  ...args: infer Args
) => infer Returned
  ? ParamsFit<Args, P> & ReturnFits<Returned, R> & UndoFits<[Settled<Returned>, ...Args], Owner, C>
  : never;
