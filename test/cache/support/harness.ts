import { afterEach, beforeEach, jest } from '@jest/globals';
import {
  listOf,
  mapOf,
  ModelWrapper,
  token,
  TwContainerBuilder,
  TwEntrypoint,
} from 'nestjs-typed-workflow';
import { workflowOf } from '../../../lib/container/workflow-runner.js';
import { deferred, flush, watch } from '../../support/async.js';
import { slowStore } from './slow-store.js';

export class Id extends ModelWrapper<number> {}
export const Anything = token<unknown>('Anything');
export const AnyInput = token<unknown>('AnyInput');
export const BATCH = { input: listOf(Id), output: mapOf(Id, String) };
export const STORES = [
  ['the built-in store', () => undefined],
  ['a serialising store', () => slowStore().cache],
] as const;

const made = [];

/** Ends the timers of all workflows made here, which could else connect again in a later suite. */
export function closeWorkflows() {
  return Promise.all(made.splice(0).map((runner) => workflowOf(runner).close()));
}

/** A cached workflow of one step, which gives what `compute` gives. */
export function cachedWorkflow(
  cache,
  compute,
  { input = Id, output = Anything, ...rest } = {} as never,
) {
  class Steps {
    @TwEntrypoint({ params: [...[input].flat(), AbortSignal], returns: output } as never)
    static load(...args) {
      return compute(...args);
    }
  }
  const options = { name: 'Cached', input, output, ...rest };
  const runner = new TwContainerBuilder().addComponents(Steps).withCache(cache).build(options);
  made.push(runner);
  const events = [];
  runner.events$.subscribe((event) => event.type.startsWith('cache:') && events.push(event));
  return { runner, events };
}

/** The same, with runs that the test ends by hand. */
export function controlledWorkflow(cache, signature?) {
  const runs = [];
  const start = (input, signal) => runs[runs.push({ input, signal, ...deferred() }) - 1].promise;
  const workflow = cachedWorkflow(cache, start, signature);
  const inputOf = (ids) => (Array.isArray(ids) ? ids.map((id) => new Id(id)) : new Id(ids));

  /** Starts a call, and lets it get as far as it can. */
  async function ask(ids, options?) {
    const call = watch(workflow.runner.run(inputOf(ids), options));
    await flush();
    return call;
  }
  async function finish(index, value) {
    runs[index].resolve(value);
    await flush();
  }
  async function fail(index, error = new Error('down')) {
    runs[index].reject(error);
    await flush();
    return error;
  }
  async function warm(ids, value) {
    await ask(ids);
    await finish(runs.length - 1, value);
  }
  const invalidate = (ids) => workflow.runner.invalidate(inputOf(ids));
  return { ...workflow, runs, ask, finish, fail, warm, invalidate };
}

export function useFakeClock() {
  beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] }));
  afterEach(() => void jest.useRealTimers());
}

export async function pass(ms: number) {
  await jest.advanceTimersByTimeAsync(ms);
  await flush();
}

/** What builder-made workflows log during each test. */
export function captureLog() {
  const lines: string[] = [];
  beforeEach(() => {
    lines.length = 0;
    for (const level of ['log', 'warn', 'error'] as const) {
      jest.spyOn(console, level).mockImplementation((line) => void lines.push(line));
    }
  });
  afterEach(() => void jest.restoreAllMocks());
  return lines;
}
