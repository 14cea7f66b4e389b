import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { listOf, mapOf } from 'nestjs-typed-workflow';
import { deferred, until } from '../support/async.js';
import { BY_ID, LEASE, PATIENT, shop } from './stores/support/shop.js';
import { cachedWorkflow, captureLog } from './support/harness.js';
import { useRedis } from './support/redis.js';

const redis = useRedis();
const log = captureLog();

const REFRESH = { cache: 'refresh' };
const stored = async ({ cache, runner }) => (await cache.peek(runner, 1)).value;

function twoShops(options) {
  const source = { price: 1 as unknown };
  return [0, 1].map(() => shop(redis.cache(), { ...BY_ID, ...options }, { source }));
}

describe.each([{}, LEASE, { ...LEASE, near: true }])("a 'refresh' with %j", (options) => {
  test('ends the old value for all replicas when Redis is too full for the new one', async () => {
    const [here, there] = twoShops(options);
    await here.get();
    await (await redis.client()).configSet('maxmemory', '1');
    here.source.price = 2;
    expect([await here.runner.run(1, REFRESH), await here.get(), await there.get()]).toEqual([
      2, 2, 2,
    ]);
  });

  test('ends it in its own replica when Redis takes no change at all', async () => {
    const [here] = twoShops(options);
    await here.get();
    await here.get();
    await (await redis.client()).configSet('min-replicas-to-write', '1');
    here.source.price = 2;
    expect(await here.runner.run(1, REFRESH)).toBe(2);
    await (await redis.client()).configSet('min-replicas-to-write', '0');
    // It ends the pause after the failures, in which every call would be a miss anyway.
    await here.runner.invalidate(2);
    expect(await here.get()).toBe(2);
  });

  test('says so, and ends it for the other replicas once Redis takes changes again', async () => {
    const [here, there] = twoShops(options);
    await here.get();
    await (await redis.client()).configSet('min-replicas-to-write', '1');
    here.source.price = 2;
    await here.runner.run(1, REFRESH);
    expect(log).toContainEqual(expect.stringContaining('other replicas may serve it'));
    const refusedDeletes = () => here.events.filter(({ operation }) => operation === 'delete');
    await until(() => refusedDeletes().length > 1);
    await (await redis.client()).configSet('min-replicas-to-write', '0');
    await until(async () => (await stored(there)) === undefined);
    expect(await there.get()).toBe(2);
  });
});

test("a 'refresh' that was refused its lease is not undone by the lease's holder", async () => {
  const [here, there] = twoShops(LEASE);
  const earlier = await there.startSlowRun();
  await redis.server.command('CONFIG', 'SET', 'maxmemory', 1);
  here.source.price = 2;
  await here.runner.run(1, REFRESH);
  await redis.server.command('CONFIG', 'SET', 'maxmemory', 0);
  await earlier.finish();
  expect([await here.get(), await there.get()]).toEqual([2, 2]);
});

describe('set() inside a load', () => {
  /** Each `begin()` starts a load that has read the price 1. It gives how to let that call set(). */
  function primer(target, store) {
    let [gate, begun] = [deferred(), 0];
    const load = async () => {
      begun++;
      await gate.promise;
      await target.cache.set(target.runner, 1, 1);
      return 'done';
    };
    const { runner } = cachedWorkflow({ ...PATIENT, store }, load, {
      name: 'primer',
      input: Number,
    });
    return async function begin() {
      gate = deferred();
      const before = begun;
      const call = runner.run(before);
      await until(() => begun > before);
      return () => (gate.resolve(), call);
    };
  }

  describe.each([
    ['memory', () => undefined],
    ['the same Redis', () => redis.cache()],
  ])('that is cached in %s', (_, storeOf) => {
    test.each([
      ['invalidateTags', {}, ({ cache }) => cache.invalidateTags('product 1')],
      ['clear', {}, ({ cache, runner }) => cache.clear(runner)],
      ['invalidate', LEASE, ({ runner }) => runner.invalidate(1)],
      ['set', LEASE, ({ cache, runner }) => cache.set(runner, 1, 2)],
      ['refresh', LEASE, ({ runner }) => runner.run(1, REFRESH)],
    ])(
      "does not undo another replica's %s, and stores in the next load",
      async (_, options, change) => {
        const [here, there] = twoShops(options);
        const begin = primer(here, storeOf());
        const finish = await begin();
        there.source.price = 2;
        await change(there);
        await finish();
        expect(await there.get()).toBe(2);

        // A change within a round trip of a load's start counts as made after it.
        await setTimeout(500);
        await (
          await begin()
        )();
        expect(await stored(there)).toBe(1);
      },
    );
  });
});

test('copy gives each near hit its own result', async () => {
  const [here] = twoShops({ near: true, copy: true });
  here.source.price = { cents: 1 };
  await here.untilNear();
  (await here.get()).cents = 2;
  expect([await here.get(), here.events.at(-1).near]).toEqual([{ cents: 1 }, true]);
});

describe('a batch under a lease', () => {
  function paths(parentOf, ready?) {
    const pathOf = async (key) => {
      const parent = parentOf[key];
      return [key, parent ? `${(await runner.run([parent])).get(parent)}/${key}` : key];
    };
    const load = async (keys) => {
      await ready?.();
      return new Map(await Promise.all(keys.map(pathOf)));
    };
    const options = { ...PATIENT, ...LEASE, batch: true, store: redis.cache() };
    const { runner } = cachedWorkflow(options, load, {
      input: listOf(String),
      output: mapOf(String, String),
    });
    return async (...keys) => [...(await runner.run(keys)).values()];
  }

  test('may ask for a key whose lease it holds itself', async () => {
    expect(await paths({ c: 'b', b: 'a' })('c', 'b', 'a')).toEqual(['a/b/c', 'a/b', 'a']);
  });

  test("may ask for a key of another replica's batch, which asks for one of its own", async () => {
    let begun = 0;
    const bothBegun = () => (begun++, until(() => begun >= 2));
    const [here, there] = [0, 1].map(() => paths({ b: 'x', y: 'a' }, bothBegun));
    expect(await Promise.all([here('a', 'b'), there('x', 'y')])).toEqual([
      ['a', 'x/b'],
      ['x', 'a/y'],
    ]);
  });
});
