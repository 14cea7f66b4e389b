import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { flush, until, watch } from '../../support/async.js';
import { cachedWorkflow, captureLog, controlledWorkflow, Id, pass } from '../support/harness.js';
import { useRedis } from '../support/redis.js';

// An unhandled rejection fails the test that it happens in.
const redis = useRedis({ isRunning: false });
const log = captureLog();
afterEach(() => void jest.useRealTimers());

const stopTimers = () =>
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });

describe.each([
  ['without a lease', undefined],
  ['with a lease', 60_000],
])('%s', (_, lease) => {
  function doubler() {
    const cache = { ttl: 600_000, store: redis.cache(), lease };
    const { runner, events } = cachedWorkflow(cache, async ({ value }) => value * 2);
    let lastId = 0;
    const burst = async (count = 200) => {
      const ids = Array.from({ length: count }, () => ++lastId % 150);
      const results = await Promise.all(ids.map((id) => runner.run(new Id(id))));
      expect(results).toEqual(ids.map((id) => id * 2));
    };
    const isCaching = async () => {
      const id = new Id(-++lastId);
      await runner.run(id);
      await runner.run(id);
      return events.at(-1).type === 'cache:hit';
    };
    return { runner, burst, isCaching };
  }
  const expectFewLogLines = () =>
    expect(log).toEqual([
      expect.stringContaining('without its cache store'),
      expect.stringContaining('back'),
    ]);

  test('Redis is absent at start, and comes later', async () => {
    const { runner, burst, isCaching } = doubler();
    for (let round = 0; round < 5; round++) await burst();
    await expect(runner.invalidate(new Id(1))).rejects.toMatchObject({ code: 'STORE_FAILED' });

    await redis.server.start();
    await until(isCaching);
    expectFewLogLines();
  });

  test('Redis is killed under load, and comes back', async () => {
    await redis.server.start();
    const { burst, isCaching } = doubler();
    await until(isCaching);
    await Promise.all([burst(), redis.server.kill(), burst()]);
    for (let round = 0; round < 5; round++) await burst();

    await redis.server.start();
    await until(isCaching);
    expectFewLogLines();
  });

  test('Redis is frozen: runs are delayed by storeTimeout, then not at all', async () => {
    await redis.server.start();
    const { burst, isCaching } = doubler();
    await until(isCaching);
    redis.server.freeze();
    stopTimers();
    const first = watch(burst());
    await pass(250);
    expect(first.state).toBe('resolved');
    const second = watch(burst());
    await flush();
    expect(second.state).toBe('resolved');

    jest.useRealTimers();
    redis.server.thaw();
    await until(isCaching);
    expectFewLogLines();
  });

  test('a write caught in a freeze does not bring back an invalidated value', async () => {
    await redis.server.start();
    const cache = () => ({ ttl: 600_000, store: redis.cache(), lease, storeTimeout: 2_000 });
    const writer = controlledWorkflow(cache());
    const call = writer.runner.run(new Id(1));
    await until(() => writer.runs.length);
    redis.server.freeze();
    stopTimers();
    await writer.finish(0, 'old');
    await pass(2_000);
    expect(await call).toBe('old');

    jest.useRealTimers();
    const invalidation = writer.invalidate(1);
    redis.server.thaw();
    await invalidation;
    expect(await cachedWorkflow(cache(), () => 'new').runner.run(new Id(1))).toBe('new');
  });
});
