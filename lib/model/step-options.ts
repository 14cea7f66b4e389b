import type { Param, Result, Slots, Values } from './types.js';

/** Splits a run into phases: no step starts until all of higher priority have settled. */
export enum TwPriority {
  /** Before all others, one at a time. */
  Exclusive = 'exclusive',
  High = 'high',
  /** The default. */
  Medium = 'medium',
  Low = 'low',
}

export interface RetryOptions {
  /** Most attempts, the first included. */
  attempts: number;
  /** Milliseconds before the second attempt, less up to half as jitter. Default 100. */
  delay?: number;
  /** What each further delay is multiplied by. Default 2. */
  factor?: number;
  /** The longest delay, in milliseconds. Default 30,000, or `delay` if that is longer. */
  maxDelay?: number;
  /** Whether an error is worth another attempt. Default: every one is. */
  retryIf?: (error: unknown) => boolean | Promise<boolean>;
}

/** An undo with limits of its own. */
export interface UndoOptions<Method = string> {
  /** A method of the same component. */
  method: Method;
  /** Milliseconds that one attempt at the undo may take. */
  timeout?: number;
  /** Tries the undo again after a failure. */
  retry?: RetryOptions;
}

/** The shape of cockatiel's policies. */
export interface Policy {
  execute<T>(
    fn: (context: { signal: AbortSignal }) => PromiseLike<T> | T,
    signal?: AbortSignal,
  ): Promise<T>;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- without `params`, they are unknown here
type FallbackParams<P> = P extends undefined ? any[] : Extract<Values<P>, unknown[]>;

/** Options of `@TwEntrypoint`. */
export interface EntrypointOptions<P, R, C> {
  /** The parameters' types. Default: what the compiler recorded. */
  params?: P;
  /** The result's type, or a tuple of them; `[]` for none. Default: what the compiler recorded. */
  returns?: R;
  /** The step's phase. Default `Medium`. */
  priority?: TwPriority;
  /** Milliseconds that one attempt may take before it fails with `TIMEOUT`. */
  timeout?: number;
  /** Tries again after a failure, with exponential backoff. */
  retry?: RetryOptions;
  /** Runs each attempt through a circuit breaker, a bulkhead or the like. */
  policy?: Policy;
  /** Gives the result when the last attempt has failed. It never hides the run's own abort. */
  fallback?: NoInfer<
    (error: unknown, ...params: FallbackParams<P>) => Result<R> | Promise<Result<R>>
  >;
  /**
   * A method of the same component that undoes the step when the run fails.
   * It is called with the step's result and then its parameters.
   */
  compensate?: C | UndoOptions<C>;
  /**
   * Whether all attempts of one call are one effect, as with an idempotency key. If so, an attempt
   * that succeeds after its timeout is not undone when a later one succeeded.
   */
  idempotent?: boolean;
  /** With `each`: most items in flight at once. Default 16. */
  concurrency?: number;
}

/** The same options, once the compiler has done its part. */
export type StepOptions = Omit<EntrypointOptions<readonly Param[], Slots, string>, 'fallback'> & {
  fallback?: string | ((error: unknown, ...params: unknown[]) => unknown);
};

/** A step's `compensate`, in its long form. */
export function undoOf({ compensate }: StepOptions): UndoOptions | undefined {
  return typeof compensate === 'string' ? { method: compensate } : compensate;
}
