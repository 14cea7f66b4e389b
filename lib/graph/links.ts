// A source as the user declared it, and the link that it becomes once its producers are known.
import type { TwType } from '../model/types.js';
import type { Class } from '../support/classes.js';

export interface TypeSource {
  readonly kind: 'type';
  readonly type: TwType;
}

export interface StepSource {
  readonly kind: 'step';
  /** `undefined` for the taker's own. */
  readonly component: Class | undefined;
  readonly method: string;
  /** Set for a name in `Results` and for a bare name as the output, where `null` is a value. */
  readonly asReturned?: true;
}

/** A `Results` parameter. `of` has the source of each name. */
interface ResultsOf<S> {
  readonly kind: 'results';
  readonly names: readonly string[];
  readonly of: readonly S[];
}

export type Operator = 'maybe' | 'optional' | 'settled' | 'firstOf' | 'allOf';

export type DeclaredSource =
  | TypeSource
  | StepSource
  | ResultsOf<DeclaredSource>
  /** The name `input` in the `Results` of a runner class. */
  | { readonly kind: 'input' }
  | { readonly kind: Operator; readonly of: readonly DeclaredSource[] };

/** Where a value comes from: a member of a step's results or, with no step, of the input. */
export interface Origin {
  readonly step: string | undefined;
  readonly member: number;
}

interface Written {
  /** The source as text, with the full names of steps. */
  readonly text: string;
  /** Set if the source is this type and no more. */
  readonly type?: TwType;
}

/**
 * `value` is none if the step gave `null`, `undefined` or an empty `Option`. The other two are none
 * only if the step was skipped: `end` is for `after`, and `returned` gives the result untouched.
 */
export interface Read extends Written, Origin {
  readonly kind: 'value' | 'end' | 'returned';
}

export interface Derived extends Written {
  /**
   * `items` and `outcomes` read the list of a step with `each`, and an `allOf` around them takes
   * them item by item. `unresolved` holds the candidates of a source that is reported as a problem.
   * `tuple` puts the members of the workflow's input together again.
   */
  readonly kind: Operator | 'items' | 'outcomes' | 'unresolved' | 'tuple';
  readonly of: readonly Link[];
}

/** A value from `withValues`. */
export interface Constant extends Written {
  readonly kind: 'constant';
  readonly value: unknown;
  readonly replaces: Link;
}

export type ResultsLink = Written & ResultsOf<Link>;

export type Link = Read | Derived | ResultsLink | Constant;

export function isRead(link: Link): link is Read {
  return link.kind === 'value' || link.kind === 'end' || link.kind === 'returned';
}

/** Whether a link gives a step's result untouched, or a value of `withValues` in its place. */
export function isAsReturned(link: Link): boolean {
  return (link.kind === 'constant' ? link.replaces : link).kind === 'returned';
}

/** All that a link reads of a run. */
export function readsOf(link: Link): Read[] {
  if (isRead(link)) return [link];
  return link.kind === 'constant' ? [] : link.of.flatMap(readsOf);
}

/** The reads outside any `settled`, which need their steps to succeed. */
export function unsettledReadsOf(link: Link): Read[] {
  if (isRead(link)) return [link];
  const isSettled = link.kind === 'settled' || link.kind === 'outcomes';
  return isSettled || link.kind === 'constant' ? [] : link.of.flatMap(unsettledReadsOf);
}

export function originKey({ step, member }: Origin): string {
  return `${member} ${step ?? ''}`;
}

/** One type or name in a source, with what is asked of it. */
export interface Use {
  readonly source: TypeSource | StepSource;
  /** Set if this stands for all of its producers. */
  readonly collector: 'firstOf' | 'allOf' | undefined;
}

export function usesIn(source: DeclaredSource, collector?: Use['collector']): Use[] {
  if (source.kind === 'input') return [];
  if (!('of' in source)) return [{ source, collector }];
  const inner = source.kind === 'firstOf' || source.kind === 'allOf' ? source.kind : collector;
  return source.of.flatMap((of) => usesIn(of, inner));
}
