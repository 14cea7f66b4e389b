import { describe, expect, test } from '@jest/globals';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { captureLog } from '../support/harness.js';
import { slowStore } from '../support/slow-store.js';
import { withHexHooks } from './support/connections.js';
import { testPromises } from './support/promises.js';
import { BY_ID, shop } from './support/shop.js';

const log = captureLog();
const cacheOn = (store, options = {}) => createCache({ stores: [new Keyv({ store, ...options })] });

describe.each([
  ['a Map', (keyv) => keyv],
  ['a Map with hooks', withHexHooks],
])('on %s', (_, wrap) => {
  const store = new Map();
  testPromises(() => createCache({ stores: [wrap(new Keyv({ store }))] }), {}, { isRedis: false });
});

test("a tag's record expires, and one that is gone makes a miss in another replica", async () => {
  const data = new Map();
  await shop(cacheOn(data), BY_ID).get();
  const records = [...data.keys()].filter((key) => !key.endsWith('}'));
  expect(records.map((key) => JSON.parse(data.get(key)).expires > Date.now())).toEqual([true]);

  data.delete(records[0]);
  expect(await shop(cacheOn(data), BY_ID, { source: { price: 2 } }).get()).toBe(2);
});

test('an entry from before its workflow had tags is dropped by any tag, in any replica', async () => {
  const data = new Map();
  await shop(cacheOn(data)).get();
  const tagged = () => shop(cacheOn(data), BY_ID, { source: { price: 2 } });
  expect(await tagged().get()).toBe(1);
  await tagged().cache.invalidateTags('any other');
  expect(await tagged().get()).toBe(2);
});

test('clear spares a workflow whose name gives the same keys', async () => {
  const data = new Map();
  const [first, second] = ['a b', 'a_b'].map((name) => shop(cacheOn(data), {}, { name }));
  await Promise.all([first.get(), second.get()]);
  await first.cache.clear(first.runner);
  await second.get();
  expect([data.size, second.runs]).toEqual([1, 1]);
});

test('on a store that cannot list keys, clear holds in this process and says so once', async () => {
  const one = shop(slowStore().cache);
  for (const price of [1, 2, 3]) {
    one.source.price = price;
    expect(await one.get()).toBe(price);
    await one.cache.clear(one.runner);
  }
  expect(log).toEqual([expect.stringContaining('is cleared in this process only')]);
});

test('near says once that it needs Redis, and results stay right', async () => {
  const data = new Map();
  const [first, second] = [shop(cacheOn(data), { near: true }), shop(cacheOn(data))];
  await first.get();
  await first.get();
  await second.cache.set(second.runner, 1, 2);
  expect(await first.get()).toBe(2);
  expect(log).toEqual([expect.stringContaining('goes without "cache.near"')]);
});

test('a delete that the adapter refuses rejects, also with emitErrors off', async () => {
  const store = Object.assign(new Map(), { delete: () => Promise.reject(new Error('read-only')) });
  const { runner, cache } = shop(cacheOn(store, { emitErrors: false }));
  const refusal = { code: 'STORE_FAILED', cause: { message: 'read-only' } };
  await expect(runner.invalidate(1)).rejects.toMatchObject(refusal);
  await expect(cache.invalidateTags('tag')).rejects.toMatchObject(refusal);
});
