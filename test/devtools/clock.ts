import { performance } from 'node:perf_hooks';
import { afterEach, beforeEach, jest } from '@jest/globals';
import { deferred, flush } from '../support/async.js';

/** Stops the clock that events are timed by. Only `pass` and the steps of `slow` move it. */
export function controlledClock() {
  let time = 0;
  const pending = new Map<string, ReturnType<typeof deferred<unknown>>>();
  beforeEach(() => void jest.spyOn(performance, 'now').mockImplementation(() => time));
  afterEach(() => void jest.restoreAllMocks());

  const pass = (ms: number) => void (time += ms);
  return {
    pass,
    /** The body of a step that runs until `finish` is called with its name. */
    slow: (name: string) => () => pending.set(name, deferred<unknown>()).get(name)!.promise,
    /** Lets `ms` pass, then ends the step: with an error if it is given one. */
    async finish(name: string, ms: number, result: unknown = 1) {
      await flush();
      pass(ms);
      pending.get(name)![result instanceof Error ? 'reject' : 'resolve'](result);
      await flush();
    },
  };
}
