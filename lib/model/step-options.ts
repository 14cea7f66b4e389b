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

/** The options of `@TwEntrypoint` whose types do not depend on the method. */
export interface StepSettings {
  /** The step's phase. Default `Medium`. */
  priority?: TwPriority;
  /** Milliseconds that one attempt may take before it fails with `TIMEOUT`. */
  timeout?: number;
  /** Tries again after a failure, with exponential backoff. */
  retry?: RetryOptions;
  /** Runs each attempt through a circuit breaker, a bulkhead or the like. */
  policy?: Policy;
  /**
   * Whether all attempts of one call are one effect, as with an idempotency key. If so, an attempt
   * that succeeds after its timeout is not undone when a later one succeeded.
   */
  idempotent?: boolean;
  /** With `each`: most items in flight at once. Default 16. */
  concurrency?: number;
  /**
   * With `each`: what makes an item the same in every attempt, such as its id. The item's idempotency
   * key, its checkpoint and the keys of its sub-workflows then go by this, and not by its position.
   */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the item may be declared by @TwParam, which these options cannot see
  itemKey?: (item: any) => string;
}

/** All the options of a step at run time, without the types that check them against its method. */
export interface StepOptions extends StepSettings {
  params?: unknown;
  returns?: unknown;
  after?: unknown;
  fallback?: string | ((error: unknown, ...params: unknown[]) => unknown);
  compensate?: string | UndoOptions;
}

/** A step's `compensate`, in its long form. */
export function undoOf({ compensate }: StepOptions): UndoOptions | undefined {
  return typeof compensate === 'string' ? { method: compensate } : compensate;
}
