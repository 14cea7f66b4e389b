import { afterEach, describe, expect, test } from '@jest/globals';
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { InvalidationLog } from '../../../lib/cache/stores/redis/invalidation-log.js';
import { KeyvRedis } from '../../../lib/cache/stores/redis/keyv-redis.js';
import { RedisProxy } from '../../support/redis-proxy.js';
import { captureLog } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { BY_ID, LOG, shop } from './support/shop.js';

const redis = useRedis();
captureLog();
let proxy: RedisProxy | undefined;
afterEach(() => proxy?.stop().then(() => (proxy = undefined)));

const command = (...args) => redis.server.command(...args);
const replica = (price, options = BY_ID) => shop(redis.cache(), options, { source: { price } });

describe.each([
  ['evicted', () => command('DEL', LOG)],
  ['replaced by text', () => command('SET', LOG, 'foreign')],
  ['damaged', () => command('HSET', LOG, 'head', '{"epoch":')],
])('a log that is %s makes misses, and is made anew', (_, lose) => {
  test.each([
    ['a tag', (one) => one.cache.invalidateTags('product 1')],
    ['clear', (one) => one.cache.clear(one.runner)],
  ])('after %s', async (_, invalidate) => {
    const first = replica(1);
    await first.get();
    await invalidate(first);
    await lose();
    const second = replica(2);
    expect([await second.get(), await second.get(), second.runs]).toEqual([2, 2, 1]);
  });

  test('during a run', async () => {
    const [first, second] = [replica(1), replica(2)];
    const slow = await first.startSlowRun();
    await second.cache.invalidateTags('product 1');
    await lose();
    await second.cache.invalidateTags('product 2');
    await slow.finish();
    expect(await second.get()).toBe(2);
  });
});

test.each([0, 1, 3])(
  'when Redis goes back, and then has %d more invalidations, nothing comes back',
  async (more) => {
    const [first, other] = [replica(1), replica(1)];
    await first.get(1);
    await first.get(2);
    const fields: string[] = await command('HGETALL', LOG);
    await first.cache.invalidateTags('product 1');
    await first.get(2);

    await command('DEL', LOG);
    await command('HSET', LOG, ...fields);
    for (let i = 0; i < more; i++) await other.cache.invalidateTags(`other ${i}`);
    first.source.price = 2;
    expect(await first.get(1)).toBe(2);
  },
);

test('the log expires, but not before an entry of any workflow', async () => {
  const [long, short] = [
    replica(1, { ttl: 3_600_000 } as never),
    replica(1, { ttl: 1_000 } as never),
  ];
  await short.cache.invalidateTags('tag');
  expect(await command('PTTL', LOG)).toBeGreaterThan(1_000);
  await long.get(1);
  await short.get(2);
  await short.cache.invalidateTags('tag');
  expect(await command('PTTL', LOG)).toBeGreaterThan(3_600_000);
});

test('the log is bounded: what is older than all that it has is dropped, if it has tags', async () => {
  const one = replica(1, { tags: (id) => (id === 0 ? [] : [`product ${id}`]) });
  const flood = async (round) => {
    for (let i = 0; i < 30; i++) {
      await one.cache.invalidateTags(
        ...Array.from({ length: 1_000 }, (_, j) => `${round} ${i} ${j}`),
      );
    }
    return command('MEMORY', 'USAGE', LOG, 'SAMPLES', 0);
  };
  await Promise.all([0, 1].map(one.get));
  await one.cache.invalidateTags('product 1');
  await flood(1);
  await one.get(2);
  const size = await flood(2);

  for (const reader of [replica(2), one]) {
    reader.source.price = 2;
    expect([await reader.get(0), await reader.get(1), await reader.get(2)]).toEqual([1, 2, 1]);
  }
  expect(await flood(3)).toBeLessThan(size * 1.1);
});

test('connections to one Redis share a copy of the tags, which a late one does not set back', async () => {
  const stores = [redis.cache(), redis.cache()];
  const source = { price: 1 };
  const [early, late] = stores.map((store) => shop(store, BY_ID, { source }));
  await early.cache.invalidateTags('product 1');
  await early.get();
  for (let i = 0; i < 10; i++) await early.cache.invalidateTags(`other ${i}`);
  await early.cache.invalidateTags('product 1');
  await early.get(2);
  source.price = 2;

  expect([await late.get(2), await early.get(1)]).toEqual([1, 2]);
  const [first, second] = stores.map((store) => InvalidationLog.of(KeyvRedis.of(store)).tags);
  expect(first).toBe(second);
});

describe('round trips', () => {
  async function watched() {
    proxy = await RedisProxy.start(redis.server);
    const store = createCache({ stores: [redis.track(createKeyv(proxy.url))] });
    const one = shop(store, { tags: (id) => ['all', `product ${id}`] });
    await one.get();
    const writesOf = async (work) => {
      proxy.sent.length = 0;
      await work();
      return proxy.sent.length;
    };
    return { one, writesOf };
  }

  test('a hit with tags takes one, also right after an invalidation elsewhere', async () => {
    const { one, writesOf } = await watched();
    expect(await writesOf(one.get)).toBe(1);
    await replica(1).cache.invalidateTags('product 2');
    expect([await writesOf(one.get), one.runs]).toEqual([1, 1]);
  });

  test('a miss takes two', async () => {
    const { one, writesOf } = await watched();
    expect(await writesOf(() => one.get(2))).toBe(2);
  });

  test('a tag and clear take one, however many entries they drop', async () => {
    const { one, writesOf } = await watched();
    await Promise.all(Array.from({ length: 200 }, (_, id) => one.get(id)));
    expect(await writesOf(() => one.cache.invalidateTags('all'))).toBe(1);
    expect(await writesOf(() => one.cache.clear(one.runner))).toBe(1);
  });
});
