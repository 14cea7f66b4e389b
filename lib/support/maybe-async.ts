// Helpers for work that makes a promise only when it has to.

export type MaybePromise<T> = T | PromiseLike<T>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** Calls `next` with the value: now if it is there, else when it comes. */
export function andThen<T, R>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<R>,
): MaybePromise<R> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Calls `recover` if `work` throws or rejects. */
export function orElse(work: () => unknown, recover: (error: unknown) => unknown): unknown {
  let result: unknown;
  try {
    result = work();
  } catch (error) {
    return recover(error);
  }
  return isThenable(result) ? Promise.resolve(result).catch(recover) : result;
}

/** Maps the items one after another, and stops at the first failure. */
export function mapInTurn<T, R>(
  items: readonly T[],
  map: (item: T) => MaybePromise<R>,
  results: R[] = [],
): MaybePromise<R[]> {
  while (results.length < items.length) {
    const result = map(items[results.length]!);
    if (isThenable(result)) {
      return Promise.resolve(result).then((value) => {
        results.push(value);
        return mapInTurn(items, map, results);
      });
    }
    results.push(result);
  }
  return results;
}

export function ignore(): void {}
