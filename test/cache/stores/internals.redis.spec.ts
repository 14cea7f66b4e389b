// What lib/cache/stores/keyv-internals.ts and redis/node-redis.ts rely on. If one of the first tests
// fails after an upgrade, a member has moved: follow it in that file.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import KeyvRedis, { createKeyv, createSentinel } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import * as internals from '../../../lib/cache/stores/keyv-internals.js';
import { primaryOf } from '../../../lib/cache/stores/redis/node-redis.js';
import { until } from '../../support/async.js';
import { RedisSentinel } from '../../support/redis-sentinel.js';
import { captureLog } from '../support/harness.js';
import { useCaches, withHexHooks } from './support/connections.js';
import { LEASE, shop } from './support/shop.js';

let servers: RedisSentinel;
beforeAll(async () => void (servers = await RedisSentinel.start()));
afterAll(() => servers.kill());
beforeEach(() => servers.primary.command('FLUSHALL'));
const cacheOf = useCaches();
const log = captureLog();

const plain = () => createKeyv(servers.primary.url);

describe('the installed Keyv', () => {
  test('is recognised when it has its defaults', () => {
    const keyv = plain();
    expect(internals.hasDefaults(createCache({ stores: [keyv] }), keyv)).toBe(true);
  });

  test('shows its hooks, and whether it hides errors', () => {
    expect(internals.hooksOf(withHexHooks(new Keyv()))).toEqual(['preSet', 'postGet']);
    const keyvs = [new Keyv(), new Keyv({ emitErrors: false })];
    expect(keyvs.map(internals.mayHideErrors)).toEqual([false, true]);
  });

  test.each([{}, { namespace: 'shop' }, { namespace: 'shop', useKeyPrefix: false }])(
    'gets and sets as we do in its place, with %j',
    async (options) => {
      const observe = async (setAndGet) => {
        const [store, hooks] = [new Map(), []];
        const keyv = withHexHooks(new Keyv({ store, stats: true, ...options }));
        for (const name of ['preSet', 'postSet', 'preGet', 'postGet']) {
          keyv.hooks.addHandler(name, (data) => hooks.push([name, data.key, Object.keys(data)]));
        }
        const values = await setAndGet(keyv, store);
        const stored = [...store].map(([key, raw]) => [key, JSON.parse(raw).value]);
        const { hits, misses, sets } = keyv.stats;
        return { values, stored, hooks, hits, misses, sets };
      };
      const theirs = await observe(async (keyv) => {
        await keyv.set('key', 'text', 60_000);
        return [await keyv.get('key'), await keyv.get('other')];
      });
      const ours = await observe(async (keyv, store) => {
        const item = await internals.rawItemOf(keyv, { key: 'key', value: 'text', ttl: 60_000 });
        store.set(internals.prefixedKey(keyv, 'key'), item.raw);
        item.stored();
        const get = (key) =>
          internals.getThrough(keyv, [key], async () => [
            store.get(internals.prefixedKey(keyv, key)),
          ]);
        return [...(await get('key')), ...(await get('other'))];
      });
      expect(ours).toEqual(theirs);
    },
  );
});

test("the installed node-redis shows a Sentinel client's connection to its primary", async () => {
  const keyv = createKeyv(createSentinel(servers.options));
  cacheOf(keyv);
  const primary = await primaryOf(await keyv.store.getClient());
  expect(primary.options.socket).toMatchObject({ port: servers.primary.port });
});

describe('when a member is missing', () => {
  test('hooks that cannot be listed are still called', async () => {
    const keyv = withHexHooks(plain());
    Object.defineProperty(keyv.hooks, 'handlers', { value: undefined });
    const one = shop(cacheOf(keyv), {}, { source: { price: 'a secret' } });
    expect([await one.get(), await one.get(), one.runs]).toEqual(['a secret', 'a secret', 1]);
    const [key] = await servers.primary.command('KEYS', '*}');
    expect(await servers.primary.command('GET', key)).not.toContain('a secret');
  });

  test('a lease that cannot write as Keyv would says so, and keeps nobody waiting', async () => {
    const keyv = withHexHooks(new Keyv(new KeyvRedis(servers.primary.url)));
    const one = shop(cacheOf(Object.assign(keyv, { serializeData: undefined })), LEASE);
    expect([await one.get(), await one.get()]).toEqual([1, 1]);
    expect(log[0]).toContain('This version of Keyv has no serializeData()');
  });

  test('near says once that it cannot reach the primary behind Sentinel', async () => {
    const sentinel = createSentinel(servers.options);
    const client = new Proxy(sentinel, {
      get: (_, name) =>
        name === '_execute' ? undefined : (sentinel[name]?.bind?.(sentinel) ?? sentinel[name]),
    });
    const one = shop(cacheOf(createKeyv(client)), { near: true });
    await until(() => one.get().then(() => log.length));
    expect([await one.get(), one.runs]).toEqual([1, 1]);
    expect(log).toEqual([expect.stringMatching(/without "cache.near".*Sentinel/)]);
  });
});
