import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import KeyvRedis, { createKeyv } from '@keyv/redis';
import { Keyv } from 'keyv';
import { until } from '../../support/async.js';
import { RedisServer } from '../../support/redis-server.js';
import { captureLog } from '../support/harness.js';
import { useCaches, withHexHooks } from './support/connections.js';
import { testPromises } from './support/promises.js';
import { LEASE, shop } from './support/shop.js';

let server: RedisServer;
beforeAll(async () => void (server = await RedisServer.start()));
afterAll(() => server.kill());
beforeEach(() => server.command('FLUSHALL'));
const cacheOf = useCaches();
const log = captureLog();

const plain = () => createKeyv(server.url);
const withOptions = (options) => new Keyv({ store: new KeyvRedis(server.url), ...options });
const storedEntry = async () => server.command('GET', (await server.command('KEYS', '*}'))[0]);

describe.each([
  ['plain', plain, {}],
  ['with a lease', plain, LEASE],
  ['with near and a namespace', () => withOptions({ namespace: 'shop' }), { near: true }],
  ['with hooks', () => withHexHooks(plain()), {}],
  ['with hooks, a lease and near', () => withHexHooks(plain()), { ...LEASE, near: true }],
])('on one Redis, %s', (_, connect, options) => testPromises(() => cacheOf(connect()), options));

describe('what the user has set on the Keyv applies', () => {
  const reverse = (text) => [...text].reverse().join('');
  const compression = {
    compress: async (text) => gzipSync(text).toString('base64'),
    decompress: async (text) => gunzipSync(Buffer.from(text, 'base64')).toString(),
  };
  const serializer = {
    serialize: (data) => reverse(JSON.stringify(data)),
    deserialize: (text) => JSON.parse(reverse(text)),
  };

  describe.each([{}, LEASE, { batch: true }, { batch: true, ...LEASE }])('with %j', (options) => {
    const ids = 'batch' in options ? [1] : 1;

    test.each([
      ['hooks', () => withHexHooks(plain())],
      ['compression', () => withOptions({ compression })],
      ['a serialiser', () => withOptions(serializer)],
    ])('%s', async (_, connect) => {
      const one = shop(cacheOf(connect()), options, { source: { price: 'a secret' } });
      expect(await one.get(ids)).toEqual(await one.get(ids));
      expect(one.runs).toBe(1);
      expect(await storedEntry()).not.toContain('a secret');
    });

    test('every hook and count, also when added later', async () => {
      const keyv = plain();
      const one = shop(cacheOf(keyv), options);
      await one.get('batch' in options ? [2] : 2);
      const called = new Set();
      const hooks = ['preGet', 'postGet', 'preSet', 'postSet', 'preDelete', 'postDelete'];
      for (const hook of hooks) keyv.hooks.addHandler(hook, () => called.add(hook));
      keyv.stats.enabled = true;
      await one.get(ids);
      await one.get(ids);
      await one.runner.invalidate(ids);

      expect(called).toEqual(new Set(hooks));
      expect(keyv.stats).toMatchObject({ hits: 1, sets: 1, deletes: 1 });
    });
  });

  test('a wrapper of the cache, and a subclass of Keyv or of its adapter', async () => {
    const reads = [];
    const counting = (Base) =>
      class extends Base {
        get(key) {
          reads.push(Base.name);
          return super.get(key);
        }
      };
    const wrapped = cacheOf(plain());
    const caches = [
      { ...wrapped, get: (key) => (reads.push('cache'), wrapped.get(key)) },
      cacheOf(new (counting(Keyv))(new KeyvRedis(server.url))),
      cacheOf(new Keyv(new (counting(KeyvRedis))(server.url))),
    ];
    for (const cache of caches) await shop(cache).get();
    expect(reads).toEqual(['cache', 'Keyv', 'KeyvRedis']);
  });

  test('or else a lease says that it skips an overridden set()', async () => {
    const cache = cacheOf(plain());
    jest.spyOn(cache, 'set');
    await shop(cache, LEASE).get();
    expect(log).toEqual([expect.stringContaining('own set() is not called')]);
  });

  test('and a replica with hooks shares entries with one without', async () => {
    const hooked = plain();
    hooked.hooks.addHandler('preGet', () => {});
    const replicas = [shop(cacheOf(plain())), shop(cacheOf(hooked))];
    for (const id of [0, 1]) await replicas[id].get(id);
    for (const id of [0, 1]) await replicas[1 - id].get(id);
    expect(replicas.map(({ runs }) => runs)).toEqual([1, 1]);
  });
});

describe('with a memory tier over Redis', () => {
  const tiered = (options = {}) => shop(cacheOf(new Keyv(), plain()), options);

  test('a hit in the tier does not wait for Redis', async () => {
    const one = tiered();
    await one.get();
    server.freeze();
    try {
      expect([await one.get(), await one.get(), one.runs]).toEqual([1, 1, 1]);
    } finally {
      server.thaw();
    }
  });

  test("a tag reaches another replica's tier at once, and clear soon", async () => {
    const [first, second] = [1, 2].map(() => tiered({ tags: (id) => (id === 1 ? ['tag'] : []) }));
    await Promise.all([first.get(1), first.get(2)]);
    first.source.price = 2;
    await second.cache.invalidateTags('tag');
    expect([await first.get(1), await first.get(2)]).toEqual([2, 1]);

    await second.cache.clear(second.runner);
    await until(async () => (await first.get(2)) === 2);
  });
});

test.each([
  ['emitErrors off', () => [withOptions({ emitErrors: false })]],
  ['emitErrors off, and hooks', () => [withHexHooks(withOptions({ emitErrors: false }))]],
  ['a memory tier', () => [new Keyv(), withOptions({ emitErrors: false })]],
])('what Redis refuses to drop or set rejects, with %s', async (_, stores) => {
  const { get, runner, cache } = shop(cacheOf(...stores()));
  await get();
  await server.command('CONFIG', 'SET', 'min-replicas-to-write', 1);
  const calls = [
    runner.invalidate(1),
    cache.invalidateTags('tag'),
    cache.clear(runner),
    cache.set(runner, 1, 2),
  ];
  const outcomes = await Promise.allSettled(calls);
  await server.command('CONFIG', 'SET', 'min-replicas-to-write', 0);
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual(Array(4).fill('STORE_FAILED'));
});

test.each([{}, LEASE])(
  'a batch of 10,000 keys gets cached within the default storeTimeout, with %j',
  async (options) => {
    const one = shop(cacheOf(plain()), { batch: true, storeTimeout: undefined, ...options });
    const ids = Array.from({ length: 10_000 }, (_, id) => id);
    await until(async () => {
      const { runs } = one;
      return (await one.get(ids)).size === ids.length && one.runs === runs;
    });
  },
);

test('an entry lives in Redis as long as its own ttl', async () => {
  await shop(cacheOf(plain()), { ttlOf: () => 50_000.5 }).get();
  const [key] = await server.command('KEYS', '*}');
  expect(await server.command('PTTL', key)).toBeLessThanOrEqual(50_001);
  expect(await server.command('PTTL', key)).toBeGreaterThan(0);
});

test('without a lease or tags, the cache needs no scripts', async () => {
  await server.command('ACL', 'SETUSER', 'shop', 'on', 'nopass', '~*', '+@all', '-@scripting');
  const one = shop(cacheOf(createKeyv({ url: server.url, username: 'shop', password: 'any' })));
  await one.get();
  await one.get();
  await one.runner.invalidate(1);
  expect([one.runs, log]).toEqual([1, []]);
});
