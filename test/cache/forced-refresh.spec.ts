import { describe, expect, test } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import {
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
});
