import { describe, expect, test } from '@jest/globals';
import { TwContainerBuilder, TwEntrypoint, WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, flush, watch } from '../support/async.js';
import {
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';

useFakeClock();
captureLog();

describe.each(STORES)('set() inside a load, with %s', (_, makeStore) => {
  /** A load of `bySlug` has read the row 'old', and primes `byId` with it at `prime()`. */
  async function priming({ before = async () => {}, options = undefined } = {}) {
    const tags = ({ value }) => [`user:${value}`];
    const byId = controlledWorkflow({ ttl: 1_000, tags, store: makeStore() }, { name: 'byId' });
    const [gate, primed] = [deferred(), deferred()];
    const bySlug = cachedWorkflow({ ttl: 1_000 }, async () => {
      await before();
      await gate.promise;
      primed.resolve(cache.set(byId.runner, new Id(1), 'old'));
      return primed.promise.then(() => 'done');
    });
    const cache = new WorkflowCache([byId.runner, bySlug.runner]);
    watch(bySlug.runner.run(new Id(9), options));
    await flush();
    const prime = () => (gate.resolve(), primed.promise.then(flush));
    const stored = async () => (await cache.peek(byId.runner, new Id(1))).value;
    return { byId, cache, prime, stored };
  }

  test('stores its value when only other entries have changed', async () => {
    const { byId, cache, prime, stored } = await priming();
    await cache.invalidateTags('user:2');
    await byId.invalidate(2);
    await prime();
    expect(await stored()).toBe('old');
  });

  test.each([
    ['invalidateTags', ({ cache }) => cache.invalidateTags('user:1'), undefined],
    ['invalidate', ({ byId }) => byId.invalidate(1), undefined],
    ['clear', ({ cache, byId }) => cache.clear(byId.runner), undefined],
    ['set', ({ cache, byId }) => cache.set(byId.runner, new Id(1), 'new'), 'new'],
    [
      'refresh',
      ({ byId }) => byId.ask(1, { cache: 'refresh' }).then(() => byId.finish(0, 'new')),
      'new',
    ],
    [
      'invalidate and a new run',
      ({ byId }) => byId.invalidate(1).then(() => byId.warm(1, 'new')),
      'new',
    ],
  ])('does not undo %s since the load began', async (_, change, expected) => {
    const world = await priming();
    await change(world);
    await world.prime();
    expect(await world.stored()).toBe(expected);
  });

  test('still remembers an invalidation after very many others', async () => {
    const { byId, prime, stored } = await priming();
    for (let id = 1; id <= 10_002; id++) await byId.runner.invalidate(new Id(id));
    await prime();
    expect(await stored()).toBeUndefined();
  });

  test('does not undo an invalidation from a step that outlives its aborted load', async () => {
    const controller = new AbortController();
    const { byId, prime, stored } = await priming({ options: { signal: controller.signal } });
    controller.abort();
    await flush();
    await byId.invalidate(1);
    await prime();
    expect(await stored()).toBeUndefined();
  });

  test.each([
    ['an attempt that timed out', { timeout: 10, fallback: () => 'none' }, (late) => late],
    ['what a failed step left behind', {}, (late) => Promise.all([late, Promise.reject('no')])],
  ])('does not undo an invalidation from %s', async (_, options, step) => {
    const { byId, cache, prime, stored } = await priming();
    await prime();
    const gate = deferred();
    class Steps {
      @TwEntrypoint({ params: [Id], returns: String, ...options })
      static load() {
        return step(gate.promise.then(() => cache.set(byId.runner, new Id(1), 'late')));
      }
    }
    const builder = new TwContainerBuilder().addComponents(Steps).withCache({ ttl: 1_000 });
    const call = watch(builder.build({ input: Id, output: String }).run(new Id(9)));
    await flush();
    await pass(10);
    expect(call.state).not.toBe('pending');

    await byId.invalidate(1);
    gate.resolve();
    await flush();
    expect(await stored()).toBeUndefined();
  });

  test('gives way to a run that began after the load', async () => {
    const { byId, prime, stored } = await priming();
    await byId.ask(1);
    await prime();
    await byId.finish(0, 'new');
    expect(await stored()).toBe('new');
  });

  test('has the tags that rose in the load', async () => {
    const team = cachedWorkflow({ ttl: 1_000, tags: () => ['team'] }, () => 'team').runner;
    const { cache, prime, stored } = await priming({ before: () => team.run(new Id(1)) });
    await prime();
    expect(await stored()).toBe('old');
    await cache.invalidateTags('team');
    expect(await stored()).toBeUndefined();
  });

  test('may be called twice, and the later value stays', async () => {
    const byId = controlledWorkflow({ ttl: 1_000, store: makeStore() });
    const cache = new WorkflowCache([byId.runner]);
    const { runner } = cachedWorkflow({ ttl: 1_000 }, async () => {
      for (const value of ['first', 'second']) await cache.set(byId.runner, new Id(1), value);
      return 'done';
    });
    await runner.run(new Id(9));
    expect((await byId.ask(1)).value).toBe('second');
  });
});
