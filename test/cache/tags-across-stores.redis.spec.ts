import { performance } from 'node:perf_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, flush, until, watch } from '../support/async.js';
import { BY_ID, LEASE, LOG, PATIENT, shop } from './stores/support/shop.js';
import { cachedWorkflow, captureLog } from './support/harness.js';
import { useRedis } from './support/redis.js';

const redis = useRedis();
captureLog();

function namespaced(index) {
  const cache = redis.cache();
  cache.stores[0].namespace = `shop${index}`;
  return cache;
}

/** Has `around` decide when each script of this store is sent. */
async function interceptScripts(store, around) {
  const client = await store.stores[0].store.getClient();
  const send = client.sendCommand.bind(client);
  client.sendCommand = (args, ...rest) =>
    args[0] === 'EVAL' ? around(() => send(args, ...rest)) : send(args, ...rest);
}

const cacheOf = (shops) => new WorkflowCache(shops.map(({ runner }) => runner));

describe('a chain of 6 workflows, each of which shows the result of the one before', () => {
  function replica(source, storeCount, options) {
    const stores = Array.from({ length: storeCount }, (_, index) => namespaced(index));
    const links = [shop(stores[0], { ...BY_ID, ...options }, { source }).runner];
    for (let index = 1; index < 6; index++) {
      const cache = { ...PATIENT, ...options, store: stores[index % storeCount] };
      const load = (id) => links[index - 1].run(id);
      links.push(cachedWorkflow(cache, load, { name: `link ${index}`, input: Number }).runner);
    }
    return { stores, links };
  }

  test.each([
    [6, {}],
    [6, LEASE],
    [6, { near: true }],
    [2, {}],
  ])(
    'in %i stores with %j keeps no old result, though another replica reads during the invalidation',
    async (storeCount, options) => {
      const source = { price: 1 };
      const [writer, reader] = [0, 1].map(() => replica(source, storeCount, options));
      await reader.links[5].run(1);
      const held = [];
      for (const [index, store] of writer.stores.entries()) {
        await interceptScripts(store, (send) => {
          const { promise, resolve } = deferred();
          held[index] = () => ((sent) => (resolve(sent), sent))(send());
          return promise;
        });
      }

      source.price = 2;
      const call = watch(new WorkflowCache(writer.links).invalidateTags('product 1'));
      const isRoundHeld = () => held.filter(Boolean).length === storeCount;
      while (await until(() => isRoundHeld() || call.state !== 'pending').then(isRoundHeld)) {
        // The worst order: each store is filled again before the one that it reads is invalidated.
        for (const [index, land] of [...held.splice(0).entries()].reverse()) {
          await land();
          const inStore = reader.links.filter((_, link) => link % storeCount === index);
          for (const link of inStore) await link.run(1);
        }
      }

      expect(call.state).toBe('resolved');
      for (const link of writer.links.toReversed()) expect(await link.run(1)).toBe(2);
    },
  );
});

describe.each([
  ['one Redis', () => redis.cache(), 1],
  ['a namespace each', namespaced, 8],
])('8 store objects on %s', (_, storeOf, logs) => {
  const eightShops = () =>
    Array.from({ length: 8 }, (_, i) => shop(storeOf(i), BY_ID, { name: `shop ${i}` }));

  test('get two scripts each, and cache the tag again afterwards', async () => {
    const shops = eightShops();
    for (const one of shops) await one.get();
    await cacheOf(shops).invalidateTags('product 1');

    const stats = await (await redis.client()).info('commandstats');
    expect(Number(/cmdstat_eval:calls=(\d+)/.exec(stats)[1])).toBe(16);
    for (const one of [...shops, ...shops]) await one.get();
    expect(shops.map(({ runs }) => runs)).toEqual(shops.map(() => 2));
  });

  test('add two records to each log, however many of them share it', async () => {
    const cache = cacheOf(eightShops());
    await Promise.all([1, 2, 3].map((id) => cache.invalidateTags(`product ${id}`)));

    const client = await redis.client();
    const heads = (await client.keys(`*${LOG}`)).map((key) => client.hGet(key, 'head'));
    const sizes = (await Promise.all(heads)).map((head) => JSON.parse(head).size);
    expect(sizes).toEqual(Array(logs).fill(6));
  });
});

test('a log that is trimmed keeps nothing of the records that it has dropped', async () => {
  const cache = cacheOf([0, 1].map((index) => shop(redis.cache(), BY_ID, { name: `${index}` })));
  const tags = Array.from({ length: 2_000 }, (_, id) => `product ${id}`);
  for (let call = 0; call < 15; call++) await cache.invalidateTags(...tags);

  const client = await redis.client();
  const { first, next } = JSON.parse(await client.hGet(LOG, 'head'));
  expect(first).toBeGreaterThan(0);
  expect(await client.hLen(LOG)).toBe(1 + 2 * (next - first));
});

describe('an invalidation that fails halfway', () => {
  async function failing(fails) {
    const stores = [0, 1].map(namespaced);
    for (const [index, store] of stores.entries()) {
      let scripts = 0;
      await interceptScripts(store, (send) =>
        fails(index, ++scripts) ? Promise.reject(new Error('down')) : send(),
      );
    }
    const shops = stores.map((store) => shop(store, BY_ID));
    await expect(cacheOf(shops).invalidateTags('product 1')).rejects.toMatchObject({
      code: 'STORE_FAILED',
    });
    await flush();
    return shops[0];
  }
  const runsFor = async (one, id) => {
    const before = one.runs;
    for (const same of [id, id]) await one.get(same);
    return one.runs - before;
  };

  test('in one store lets the others go on caching the tag', async () => {
    expect(await runsFor(await failing((index) => index === 1), 1)).toBe(1);
  });

  test('in all stores keeps only its own tags out of the cache, and only for a minute', async () => {
    const one = await failing((_, script) => script === 2);
    expect([await runsFor(one, 1), await runsFor(one, 2)]).toEqual([2, 1]);
    const now = performance.now.bind(performance);
    jest.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);
    await one.get(1);
    expect(await runsFor(one, 1)).toBe(0);
  });
});
