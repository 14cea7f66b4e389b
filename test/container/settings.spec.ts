import { expect, test } from '@jest/globals';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { listOf, mapOf, TwContainerBuilder, TwEntrypoint, TwInject } from 'nestjs-typed-workflow';
import { expectMessages, problemCodesOf } from '../graph/golden.js';
import { build, component, Price, ProductId, Stock } from '../graph/shop.js';

const PriceSteps = component('PriceSteps', { price: { params: [ProductId], returns: Price } });
const signature = { input: ProductId, output: Price };

function cached(cache, options: object = { name: 'Shop', ...signature }, Steps = PriceSteps) {
  return new TwContainerBuilder().addComponents(Steps).withCache(cache).build(options);
}

test('cache settings that cannot work are refused', () => {
  const Log = component('Log', { log: {} });
  const [input, output] = [listOf(ProductId), mapOf(Stock, Price)];
  const Batch = component('Batch', { load: { params: [input], returns: output } });

  return expectMessages('cache-settings', 'INVALID_OPTIONS', {
    'no input or output': () => cached({ ttl: 1 }, { name: 'Shop', input: [] }, Log),
    'no object': () => cached(60_000),
    'no ttl': () => cached({ TTL: 1 }),
    'refreshAfter not below ttl': () => cached({ ttl: 100, refreshAfter: 100 }),
    'wrong numbers': () =>
      cached({ ttl: -1, refreshAfter: NaN, maxEntries: 0, storeTimeout: '1s', maxWaiters: 0.5 }),
    'wrong kinds': () => cached({ ttl: 1, key: 'id', store: 1, classes: [undefined], version: 2 }),
    'batch on one value': () => cached({ ttl: 1, batch: true }),
    'batch with other keys': () =>
      cached({ ttl: 1, batch: true }, { name: 'Shop', input, output }, Batch),
    'a store with no name': () => cached({ ttl: 1, store: createCache() }, signature),
    'a Keyv for a store': () => cached({ ttl: 1, store: new Keyv() }),
    'a lease with no store': () => cached({ ttl: 1, lease: 1 }),
    'a lease on a store that is not Redis': () =>
      cached({ ttl: 1, lease: 1, store: createCache() }),
  });
});

test.each([0, Infinity, NaN, '60000', null])('a ttl of %p is refused', async (ttl) => {
  expect(await problemCodesOf(() => cached({ ttl }))).toEqual(['INVALID_OPTIONS']);
});

test.each([
  { ttl: 0.5 },
  { ttl: 2 ** 40 },
  { ttl: 1, refreshAfter: 0 },
  { ttl: 1, refreshAfter: false, maxWaiters: Infinity, store: undefined },
])('%p is accepted', (cache) => {
  expect(() => cached(cache)).not.toThrow();
});

test("the builder's own options are checked", () => {
  class Injected {
    @TwInject()
    static use(_stock: Stock) {}
    @TwEntrypoint()
    static log() {}
  }
  return expectMessages('builder-options', 'INVALID_OPTIONS', {
    'wrong values': () => build([PriceSteps], { ...signature, concurrency: 0, timeout: -1 }),
    'an unknown option': () => build([PriceSteps], { ...signature, cache: { ttl: 1 } }),
    'an empty name': () => build([PriceSteps], { ...signature, name: '' }),
    'no classes': () => build([PriceSteps, undefined, [PriceSteps], new PriceSteps()], signature),
    '@TwInject() with no resolver': () => build([Injected]),
    'a store token with no resolver': () => cached({ ttl: 1, store: 'CACHE' }),
  });
});
