import { setImmediate, setTimeout } from 'node:timers/promises';

export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((...settle) => ([resolve, reject] = settle));
  return { promise, resolve, reject };
}

/** Lets every pending promise callback run. Works under fake timers too. */
export function flush(): Promise<void> {
  return setImmediate();
}

/** Shows how a promise stands, without waiting for it. */
export function watch<T>(promise: Promise<T>) {
  const seen: { state: 'pending' | 'resolved' | 'rejected'; value?: T; error?: unknown } = {
    state: 'pending',
  };
  promise.then(
    (value) => Object.assign(seen, { state: 'resolved', value }),
    (error) => Object.assign(seen, { state: 'rejected', error }),
  );
  return seen;
}

/** Polls for something that another process brings about, for about half a minute. */
export async function until<T>(probe: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (let attempt = 0; attempt < 3_000; attempt++) {
    const outcome = await probe();
    if (outcome) return outcome;
    await setTimeout(10);
  }
  throw new Error(`This never came true: ${probe}`);
}
