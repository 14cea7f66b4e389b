import { describe, expect, jest, test } from '@jest/globals';
import { flush, watch } from '../../support/async.js';
import {
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  useFakeClock,
} from '../support/harness.js';
import { slowStore } from '../support/slow-store.js';

useFakeClock();
const log = captureLog();

function setUp(options = {}) {
  const store = slowStore();
  const replica = () => controlledWorkflow({ ttl: 60_000, store: store.cache, ...options });
  return { store, replica, ...replica() };
}

describe('a run waits for the store storeTimeout in all', () => {
  test('when the read hangs', async () => {
    const { store, ask, finish, runs } = setUp();
    store.holds = () => true;
    const call = await ask(1);
    await pass(249);
    expect(runs).toEqual([]);
    await pass(1);
    await finish(0, 'value');
    expect(call.value).toBe('value');
  });

  test('when the read is slow and the write hangs', async () => {
    const { store, ask, finish } = setUp({ storeTimeout: 100 });
    store.holds = () => true;
    const call = await ask(1);
    await pass(70);
    await store.held[0].land();
    await finish(0, 'value');
    await pass(29);
    expect(call.state).toBe('pending');
    await pass(1);
    expect(call.value).toBe('value');
  });

  test('and not at all once its caller has aborted', async () => {
    const { store, ask, runs } = setUp();
    const controller = new AbortController();
    store.holds = () => true;
    const call = await ask(1, { signal: controller.signal });
    controller.abort('gone');
    await flush();
    expect(call.error).toBe('gone');
    expect(runs).toEqual([]);
  });
});

describe('a store that keeps failing', () => {
  function quickWorkflow() {
    const store = slowStore();
    const workflow = cachedWorkflow({ ttl: 600_000, store: store.cache }, (id) => id.value);
    let id = 0;
    const askMany = async (count) => {
      for (let i = 0; i < count; i++) expect(await workflow.runner.run(new Id(++id))).toBe(id);
    };
    return { store, askMany, ...workflow };
  }

  test('is paused for longer and longer, logged once, and used again when it is back', async () => {
    const { store, askMany, events } = quickWorkflow();
    store.fails = () => true;
    await askMany(100);
    expect(store.calls).toEqual(['get', 'set', 'get']);

    for (const pause of [1_000, 2_000, 4_000, 8_000, 8_000]) {
      store.calls.length = 0;
      await pass(pause - 1);
      await askMany(10);
      expect(store.calls).toEqual([]);
      await pass(1);
      await askMany(10);
      expect(store.calls).toEqual(['get']);
    }
    store.fails = () => false;
    await pass(8_000);
    await askMany(10);

    expect(store.data.size).toBe(10);
    expect(log).toEqual([
      'Workflow "Cached" goes on without its cache store, which failed: The store is down.',
      'Workflow "Cached" has its cache store back.',
    ]);
    expect(events.filter(({ type }) => type === 'cache:error')).toHaveLength(8);
  });

  test('and recovering is not logged each time', async () => {
    const { store, askMany } = quickWorkflow();
    store.fails = () => store.calls.length % 3 === 0;
    await askMany(100);
    expect(log).toHaveLength(2);
  });

  test('to write, but not to read, still serves its entries', async () => {
    const { store, askMany, runner, events } = quickWorkflow();
    await askMany(1);
    store.fails = (operation) => operation === 'set';
    for (let round = 0; round < 5; round++) {
      await askMany(1);
      await runner.run(new Id(1));
      expect(events.at(-1).type).toBe('cache:hit');
    }
  });

  test('by throwing from its methods fails no run', async () => {
    const broken = () => {
      throw new Error('broken');
    };
    const store = { get: broken, set: broken, mget: broken, mset: broken, del: broken };
    const { runner } = cachedWorkflow({ ttl: 1_000, store }, () => 'value');
    expect(await runner.run(new Id(1))).toBe('value');
  });
});

describe('invalidate', () => {
  test('rejects when the store fails, even though Keyv swallows that', async () => {
    const { store, warm, ask, invalidate } = setUp();
    await warm(1, 'old');
    store.fails = (operation) => operation === 'del';
    await expect(invalidate(1)).rejects.toMatchObject({
      code: 'STORE_FAILED',
      cause: { message: 'The store is down.' },
    });
    expect((await ask(1)).state).toBe('pending');
  });

  test('rejects when the store does not answer', async () => {
    const { store, invalidate } = setUp();
    store.holds = () => true;
    const call = watch(invalidate(1));
    await pass(250);
    expect(call.error.message).toContain('did not answer within 250 ms');
  });

  test('tries a store that is paused, and never clears it', async () => {
    const { store, ask, invalidate } = setUp();
    store.fails = () => true;
    for (const id of [1, 2, 3]) await ask(id);
    store.fails = () => false;
    store.calls.length = 0;
    await invalidate(1);
    expect(store.calls).toEqual(['del']);
  });
});

describe('a write that arrives late', () => {
  async function withHungWrite() {
    const context = setUp();
    context.store.holds = (operation) => operation === 'set';
    await context.warm(1, 'old');
    await pass(250);
    context.store.holds = () => false;
    return context;
  }

  test('does not bring back an invalidated value, here or elsewhere', async () => {
    const { store, ask, invalidate, replica } = await withHungWrite();
    await invalidate(1);
    store.holds = (operation) => operation === 'del';
    await store.held[0].land();
    expect(store.data.size).toBe(1);
    expect((await ask(1)).state).toBe('pending');

    await store.held[0].land();
    expect((await replica().ask(1)).state).toBe('pending');
  });

  test('does not replace a newer value', async () => {
    const { store, ask, warm } = await withHungWrite();
    await warm(1, 'new');
    await store.held[0].land();
    expect((await ask(1)).value).not.toBe('old');
  });

  test('is served, if nothing has overtaken it', async () => {
    const { store, ask } = await withHungWrite();
    await store.held[0].land();
    expect((await ask(1)).value).toBe('old');
    expect(jest.getTimerCount()).toBe(0);
  });
});

test('a slow read does not start a second run for what was loaded meanwhile', async () => {
  const { store, ask, warm, runs } = setUp();
  store.holds = () => true;
  const slow = await ask(1);
  store.holds = () => false;
  await warm(1, 'value');
  await store.held[0].land();

  expect(slow.value).toBe('value');
  expect(runs).toHaveLength(1);
});
