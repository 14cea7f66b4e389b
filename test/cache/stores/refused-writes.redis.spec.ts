import { afterEach, describe, expect, test } from '@jest/globals';
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { until } from '../../support/async.js';
import { RedisProxy } from '../../support/redis-proxy.js';
import { freePort } from '../../support/free-port.js';
import { captureLog, closeWorkflows } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { withHexHooks } from './support/connections.js';
import { LEASE, shop } from './support/shop.js';

// A lease lasts longer than a test may take, so a caller that waits for one fails it.
const redis = useRedis();
const log = captureLog();
const command = (...args) => redis.server.command(...args);
const config = (name, value) => () => command('CONFIG', 'SET', name, value);
const leases = (): Promise<string[]> => command('KEYS', '*/lease');
const untilNoLease = () => until(async () => (await leases()).length === 0);

describe.each([
  ['is full', config('maxmemory', 1), config('maxmemory', 0)],
  [
    'has become a replica',
    async () => command('REPLICAOF', '127.0.0.1', await freePort()),
    () => command('REPLICAOF', 'NO', 'ONE'),
  ],
  ['lacks replicas', config('min-replicas-to-write', 1), config('min-replicas-to-write', 0)],
])('when Redis %s', (_, refuse, accept) => {
  test.each([
    ['plain', {}, () => {}],
    ['a lease', LEASE, () => {}],
    ['hooks', {}, withHexHooks],
  ])(
    'its entries are still served, and that is logged once, with %s',
    async (_, options, setUp) => {
      const store = redis.cache();
      setUp(store.stores[0]);
      const one = shop(store, options);
      await one.get(1);
      await refuse();
      for (let id = 2; id < 10; id++) await one.get(id);

      expect([await one.get(1), one.events.at(-1).type]).toEqual([1, 'cache:hit']);
      expect(log).toEqual([expect.stringContaining('which refused a write')]);
    },
  );

  test('no caller waits for the lease of a run whose result was refused', async () => {
    const one = shop(redis.cache(), LEASE);
    const slow = await one.startSlowRun();
    await refuse();
    expect([await slow.finish(), await one.get()]).toEqual([1, 1]);
    await accept();
    expect([await one.get(), await one.get(), one.runs]).toEqual([1, 1, 3]);
  });

  test('nor does a caller in another replica', async () => {
    const slow = await shop(redis.cache(), LEASE).startSlowRun();
    await refuse();
    await slow.finish();
    await accept();
    expect(await shop(redis.cache(), LEASE).get()).toBe(1);
  });

  test('near starts once Redis takes writes again', async () => {
    await shop(redis.cache()).get();
    await refuse();
    const near = shop(redis.cache(), { near: true });
    expect([await near.get(), near.runs]).toEqual([1, 0]);
    await accept();
    await near.untilNear();
  });
});

describe('a lease is given back', () => {
  let proxy: RedisProxy | undefined;
  afterEach(() => proxy?.stop().then(() => (proxy = undefined)));
  async function viaProxy() {
    proxy = await RedisProxy.start(redis.server);
    const socket = { reconnectStrategy: 10 };
    const keyv = redis.track(createKeyv({ url: proxy.url, disableOfflineQueue: true, socket }));
    return shop(createCache({ stores: [keyv] }), LEASE);
  }

  test('if the answer to its claim was lost', async () => {
    const one = await viaProxy();
    await one.get(2);
    proxy.loseAnswerTo('/lease');
    expect(await one.get()).toBe(1);
    await untilNoLease();
  });

  test('if its run ends while calls to the store are paused', async () => {
    const one = shop(redis.cache(), LEASE);
    const slow = await one.startSlowRun();
    await command('ACL', 'SETUSER', 'default', '-hmget');
    for (const id of [2, 3, 4]) await one.cache.peek(one.runner, id);
    await slow.finish();
    await untilNoLease();
    expect(await command('KEYS', '*}')).toEqual([]);
  });

  test('if its app closes during the run', async () => {
    const one = shop(redis.cache(), LEASE);
    const slow = await one.startSlowRun();
    const closing = closeWorkflows();
    const outcome = slow.finish().catch(() => {});
    await Promise.all([closing, outcome]);
    await untilNoLease();
  });
});
