import { describe, expect, test } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, flush } from '../support/async.js';
import {
  BATCH,
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';
import { slowStore } from './support/slow-store.js';

useFakeClock();
captureLog();

const REFRESH = { cache: 'refresh' };

describe.each(STORES)("after a 'refresh' has resolved, with %s", (_, makeStore) => {
  /** It holds 'old', and run 1 is a refresh. */
  async function refreshing(options?) {
    const workflow = controlledWorkflow({ ttl: 1_000, store: makeStore(), ...options });
    await workflow.warm(1, 'old');
    await workflow.ask(1, REFRESH);
    return { ...workflow, cache: new WorkflowCache([workflow.runner]) };
  }

  test('the old value is gone, though a later refresh was aborted', async () => {
    const { ask, finish } = await refreshing();
    const controller = new AbortController();
    await ask(1, { ...REFRESH, signal: controller.signal });
    controller.abort();
    await finish(1, 'new');
    expect((await ask(1)).value).not.toBe('old');
  });

  test('callers wait for a later refresh, whose result is stored', async () => {
    const { ask, finish, runs } = await refreshing();
    await ask(1, REFRESH);
    await finish(1, 'new');
    const waiting = await ask(1);
    await finish(2, 'newer');
    expect([waiting.value, (await ask(1)).value, runs.length]).toEqual(['newer', 'newer', 3]);
  });

  test('the old value is gone, though a tag that only the new one has was invalidated', async () => {
    const { ask, finish, cache } = await refreshing({ tags: (_, value) => [value] });
    await cache.invalidateTags('new');
    await finish(1, 'new');
    expect((await ask(1)).state).toBe('pending');
  });

  test.each([
    ['a later refresh', ({ ask, finish }) => ask(1, REFRESH).then(() => finish(2, 'newer'))],
    ['set()', ({ cache, runner }) => cache.set(runner, new Id(1), 'newer')],
  ])('what %s has stored meanwhile stays', async (_, store) => {
    const workflow = await refreshing();
    await store(workflow);
    await workflow.finish(1, 'new');
    expect((await workflow.ask(1)).value).toBe('newer');
  });
});

describe("a 'refresh' in a shared store", () => {
  function replicas() {
    const store = slowStore();
    const options = { ttl: 1_000, storeTimeout: 100 };
    const here = controlledWorkflow({ ...options, store: store.cache });
    const there = controlledWorkflow({ ...options, store: slowStore(store.data).cache });
    return { store, here, there };
  }

  test.each([
    ['cannot hold its result', () => {}, new (class Unlisted {})()],
    ['refuses the write', (store) => (store.fails = (call) => call === 'set'), 'new'],
    ['never answers the write', (store) => (store.holds = (call) => call === 'set'), 'new'],
  ])('that %s ends the old value for every replica', async (_, breakStore, value) => {
    const { store, here, there } = replicas();
    await here.warm(1, 'old');
    breakStore(store);
    const refresh = await here.ask(1, REFRESH);
    await here.finish(1, value);
    await pass(100);
    expect(refresh.value).toBe(value);
    expect([(await here.ask(1)).state, (await there.ask(1)).state]).toEqual(['pending', 'pending']);
  });

  test('that is down ends the old value for every replica once the store is back', async () => {
    const { store, here, there } = replicas();
    await here.warm(1, 'old');
    store.fails = () => true;
    const refresh = await here.ask(1, REFRESH);
    await here.finish(1, 'new');
    expect(refresh.value).toBe('new');
    store.fails = () => false;
    await pass(250);
    expect((await there.ask(1)).state).toBe('pending');
  });

  test('is not overwritten by an earlier write that arrives late', async () => {
    const { store, here } = replicas();
    store.holds = (call) => call === 'set';
    await here.warm(1, 'old');
    store.holds = () => false;
    await here.ask(1, REFRESH);
    await here.finish(1, 'new');
    await store.held[0].land();
    expect((await here.ask(1)).value).not.toBe('old');
  });

  test('is not overwritten by the set() of an earlier load, made while it writes', async () => {
    const { store, here } = replicas();
    const cache = new WorkflowCache([here.runner]);
    const gate = deferred();
    const prime = () => gate.promise.then(() => cache.set(here.runner, new Id(1), 'old'));
    const priming = cachedWorkflow({ ttl: 1_000 }, () => prime().then(() => 'done'));
    void priming.runner.run(new Id(9));
    await flush();
    store.holds = (call) => call === 'set';
    await here.ask(1, REFRESH);
    await here.finish(0, 'new');
    gate.resolve();
    await flush();
    while (store.held.length > 0) await store.held[0].land();
    expect((await here.ask(1)).value).not.toBe('old');
  });

  test('ends a value that was stored while an earlier invalidation was under way', async () => {
    const store = slowStore();
    const [here, there] = [store, slowStore(store.data)].map(({ cache }) =>
      controlledWorkflow({ ttl: 1_000, batch: true, store: cache }, BATCH),
    );
    const answer = (index, value) => here.finish(index, new Map([[new Id(1), value]]));
    // Only the delete of the second key is slow.
    store.holds = (call) => call === 'del' && store.calls.length > 1;
    void here.invalidate([1, 2]);
    await here.ask([1]);
    store.holds = () => false;
    await answer(0, 'old');
    await here.ask([1], REFRESH);
    await store.held[0].land();
    await answer(1, 'new');
    expect((await there.ask([1])).state).toBe('pending');
  });
});
