import { setTimeout } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { createClient as createOlderClient } from 'redis-client-5.8';
import { startApp } from '../../support/app.js';
import { until } from '../../support/async.js';
import { RedisProxy } from '../../support/redis-proxy.js';
import { Anything, cachedWorkflow, captureLog } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { BY_ID, PATIENT, shop } from './support/shop.js';

const redis = useRedis();
const log = captureLog();
let proxy: RedisProxy;
beforeEach(async () => void (proxy = await RedisProxy.start(redis.server)));
afterEach(() => proxy.stop());

const viaProxy = () => createCache({ stores: [redis.track(createKeyv(proxy.url))] });

/** A replica that holds the price of product 1, and another replica. */
async function setUp(options = {}) {
  const source = { price: 1 };
  const near = shop(viaProxy(), { near: true, ...BY_ID, ...options }, { source });
  await near.untilNear();
  return { near, other: shop(redis.cache(), BY_ID, { source }), source };
}

const CHANGES = [
  ['invalidate', ({ runner }) => runner.invalidate(1)],
  ['set', ({ runner, cache }) => cache.set(runner, 1, 2)],
  ['clear', ({ runner, cache }) => cache.clear(runner)],
  ['a tag', ({ cache }) => cache.invalidateTags('product 1')],
] as const;

test('a hit that this process has seen sends nothing, also after another tag', async () => {
  const { near, other } = await setUp();
  await other.cache.invalidateTags('product 2');
  await until(async () => {
    proxy.sent.length = 0;
    for (let i = 0; i < 100; i++) await near.get();
    return proxy.sent.length === 0;
  });
  expect([near.runs, near.events.at(-1).near]).toEqual([1, true]);
});

test('a batch asks Redis only for the keys that are not here', async () => {
  const near = shop(viaProxy(), { near: true, batch: true });
  await shop(redis.cache(), { batch: true }).get([1, 2, 3]);
  await near.untilNear([1, 2] as never);
  proxy.sent.length = 0;
  expect((await near.get([1, 2, 3])).size).toBe(3);
  expect(proxy.sent.join().match(/prices\//g)).toHaveLength(1);
});

describe.each(CHANGES)('%s', (_, change) => {
  test('takes effect in its own process before it resolves, with no word from Redis', async () => {
    const { near, source } = await setUp();
    proxy.holdTracking();
    source.price = 2;
    await change(near);
    expect(await near.get()).toBe(2);
  });

  test('reaches another process, even one that does nothing but await hits', async () => {
    const { near, other, source } = await setUp();
    const resume = proxy.holdTracking();
    source.price = 2;
    await change(other);
    resume();
    while ((await near.get()) !== 2);
    expect(proxy.trackingConnections).toBe(1);
  });
});

test('a flush of Redis empties it', async () => {
  const { near, source } = await setUp();
  source.price = 2;
  await redis.server.command('FLUSHALL');
  await until(async () => (await near.get()) === 2);
});

test('after a silent second it stops serving, and forgets all before it serves again', async () => {
  const { near } = await setUp();
  await near.untilNear(2);
  const resume = proxy.holdTracking();
  await setTimeout(1_050);
  expect([await near.get(1), near.events.at(-1).near]).toEqual([1, undefined]);

  resume();
  await near.untilNear(1);
  expect([await near.get(2), near.events.at(-1).near]).toEqual([1, undefined]);
});

test('a change while its connection was cut is not missed', async () => {
  const { near, other, source } = await setUp();
  proxy.holdTracking();
  source.price = 2;
  await other.runner.invalidate(1);
  proxy.cut('tracking');
  await near.untilNear(2);
  expect(await near.get(1)).toBe(2);
});

test('a price that is out of date here does not get into a new page', async () => {
  const { near, other, source } = await setUp();
  const signature = { name: 'page', input: Number, output: Anything };
  const page = cachedWorkflow(
    { ...PATIENT, store: redis.cache() },
    (id) => near.get(id),
    signature,
  );
  proxy.holdTracking();
  source.price = 2;
  await other.cache.invalidateTags('product 1');
  expect(await page.runner.run(1)).toBe(2);
});

test("an age counts from the entry's own time", async () => {
  await shop(redis.cache()).get();
  await setTimeout(300);
  const near = shop(viaProxy(), { near: true, refreshAfter: 250 });
  await near.get();
  expect(near.events[0].type).toBe('cache:stale');
  await until(() => near.runs);
});

test.each([{ maxEntries: 2 }, { maxBytes: 30_000 }])('%j bounds it', async (bound) => {
  const near = shop(
    viaProxy(),
    { near: true, ...bound },
    { source: { price: 'x'.repeat(12_000) } },
  );
  for (const id of [1, 2, 3]) await near.untilNear(id);
  await near.get(1);
  expect([near.events.at(-1).type, near.events.at(-1).near]).toEqual(['cache:hit', undefined]);
});

test.each(['CLIENT', 'HELLO'])(
  'where Redis has no %s, it says so once and goes without',
  async (command) => {
    await redis.server.kill();
    await redis.server.start(`rename-command ${command} ""`);
    const source = { price: 1 };
    const [near, other] = [{ near: true }, {}].map((options) =>
      shop(redis.cache(), options, { source }),
    );
    await until(() => near.get().then(() => log.length));
    await near.get();
    source.price = 2;
    await other.runner.invalidate(1);

    expect(await near.get()).toBe(2);
    expect(log).toEqual([expect.stringContaining('since Redis refuses key tracking')]);
  },
);

test('on a client that drops announcements, it says so once and never serves from memory', async () => {
  const source = { price: 1 };
  const keyv = redis.track(createKeyv(createOlderClient({ url: proxy.url })));
  const near = shop(createCache({ stores: [keyv] }), { near: true }, { source });
  const other = shop(redis.cache(), {}, { source });
  await until(async () => {
    await near.get();
    expect(await near.get()).toBe(source.price++);
    await other.runner.invalidate(1);
    return log.length;
  });

  await until(() => proxy.trackingConnections === 0);
  expect(near.events.filter((event) => event.near)).toEqual([]);
  expect(log).toEqual([expect.stringMatching(/without "cache.near".*@redis\/client 5.9 or later/)]);
});

test('a connection that keeps failing for another reason is logged once', async () => {
  const near = shop(redis.cache(), { near: true });
  await shop(redis.cache()).get();
  await redis.server.command('CONFIG', 'SET', 'maxmemory', 1);
  await until(() => near.get().then(() => log.length));
  expect(log).toEqual([expect.stringMatching(/key tracking keeps failing.*OOM/)]);
});

test('workflows on one store share a connection, which ends with the app', async () => {
  class Steps {
    @TwEntrypoint({ params: [Number], returns: String })
    show(id) {
      return `page ${id}`;
    }
  }
  class First extends WorkflowRunner.for({ input: Number, output: String }) {}
  class Second extends WorkflowRunner.for({ input: Number, output: String }) {}
  const cache = { ...PATIENT, near: true, store: viaProxy() };
  const imports = [First, Second].map((runner) =>
    TypedWorkflowModule.forFeature({ runner, name: runner.name, cache }),
  );
  const app = await startApp({ imports, providers: [Steps] });
  await Promise.all([app.get(First).run(1), app.get(Second).run(1)]);
  await until(() => proxy.trackingConnections);
  expect(proxy.trackingConnections).toBe(1);

  await app.close();
  await until(() => proxy.trackingConnections === 0);
});
