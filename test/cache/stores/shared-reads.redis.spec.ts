import { setImmediate } from 'node:timers';
import { describe, expect, test } from '@jest/globals';
import { flush, until, watch } from '../../support/async.js';
import { captureLog } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { slowStore } from '../support/slow-store.js';
import { Money } from '../support/values.js';
import { withHexHooks } from './support/connections.js';
import { BY_ID, LEASE, shop } from './support/shop.js';

captureLog();

const price = () => ({ total: new Money([new Date(5)]), parts: new Map([['tax', [1]]]) });
const pricesOn = (store, options = {}) =>
  shop(store, { classes: [Money], ...options }, { source: { price: price() } });
const times = (count, call) => Promise.all(Array.from({ length: count }, call));

function expectOwnObjects(results) {
  for (const result of results) expect(result).toStrictEqual(price());
  const objects = results.flatMap((one) => [one, one.total, one.parts, one.parts.get('tax')]);
  expect(new Set(objects).size).toBe(objects.length);
}

describe('on Redis', () => {
  const redis = useRedis();
  async function keysReadBy(work) {
    await redis.server.command('CONFIG', 'RESETSTAT');
    const results = await work();
    const stats = await redis.server.command('INFO', 'stats');
    return { results, keysRead: Number(/keyspace_hits:(\d+)/.exec(stats)[1]) };
  }

  test.each([
    ['plain', {}, () => {}],
    ['a lease and tags', { ...LEASE, ...BY_ID }, () => {}],
    ['hooks', {}, withHexHooks],
  ])('200 callers read the entry and the log once, with %s', async (_, options, setUp) => {
    const store = redis.cache();
    setUp(store.stores[0]);
    const one = pricesOn(store, options);
    await one.get();
    const { results, keysRead } = await keysReadBy(() => times(200, () => one.get()));
    expect(keysRead).toBe(2);
    expectOwnObjects(results);
  });

  test('batches share the keys that they have in common', async () => {
    const one = pricesOn(redis.cache(), { batch: true });
    const ids = Array.from({ length: 40 }, (_, id) => id);
    await one.get(ids);
    const lists = [ids.slice(0, 20), ids.slice(10), ids.toReversed()];
    const { results, keysRead } = await keysReadBy(() => Promise.all(lists.map(one.get)));
    expect(keysRead).toBe(ids.length + 1);
    expect(results.map((prices) => [...prices.keys()])).toEqual(lists);
    expectOwnObjects(results.flatMap((prices) => [...prices.values()]));
  });

  test('a caller that aborts leaves the read to the others', async () => {
    const one = pricesOn(redis.cache());
    await one.get();
    const controller = new AbortController();
    const [first, second] = [watch(one.runner.run(1, controller)), one.get()];
    controller.abort('gone');
    expect([await second, first.error, one.runs]).toEqual([price(), 'gone', 1]);
  });
});

describe('on another store', () => {
  test.each([
    [{}, ['get']],
    [BY_ID, ['get', 'mget']],
  ])('200 callers make the calls of one, with %j', async (options, calls) => {
    const store = slowStore();
    const one = pricesOn(store.cache, options);
    await one.get();
    store.calls.length = 0;
    expectOwnObjects(await times(200, () => one.get()));
    expect(store.calls).toEqual(calls);
  });

  test('while it is slow, the requests of one turn share a read', async () => {
    const store = slowStore();
    const one = shop(store.cache);
    await one.get();
    store.holds = () => true;
    const calls = [one.get()];
    await flush();
    for (let i = 0; i < 10; i++) setImmediate(() => calls.push(one.get()));
    await until(() => store.held.length > 1);
    expect(store.held).toHaveLength(2);
    for (const read of [...store.held]) await read.land();
    expect(await Promise.all(calls)).toEqual(Array(11).fill(1));
  });

  test('a read that was sent before an invalidation elsewhere serves no later caller', async () => {
    const store = slowStore();
    const source = { price: 1 };
    const [reader, writer] = [1, 2].map(() => shop(store.cache, {}, { source }));
    await reader.get();
    store.holds = () => true;
    const early = reader.get();
    await flush();
    store.holds = () => false;
    source.price = 2;
    await writer.runner.invalidate(1);

    const late = reader.get();
    await store.held[0].land();
    expect([await early, await late]).toEqual([1, 2]);
  });
});
