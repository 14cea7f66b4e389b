import { describe, expect, test } from '@jest/globals';
import KeyvRedis, { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import fc from 'fast-check';
import { Keyv } from 'keyv';
import { TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { startApp } from '../../support/app.js';
import { flush, until } from '../../support/async.js';
import { BATCH, cachedWorkflow, captureLog, controlledWorkflow, Id } from '../support/harness.js';
import { useRedis } from '../support/redis.js';

const redis = useRedis();
captureLog();

// Longer than a test may take, so that a lease that is not given back fails it.
const LEASED = { ttl: 600_000, storeTimeout: 30_000, lease: 300_000 };
const replica = (options = {}, signature?) =>
  controlledWorkflow({ ...LEASED, store: redis.cache(), ...options }, signature);

test.each([
  ['createKeyv', (url) => createKeyv(url)],
  ['createKeyv with a namespace', (url) => createKeyv(url, { namespace: 'shop' })],
  ['new Keyv', (url) => new Keyv(new KeyvRedis(url))],
  [
    'new Keyv with a namespace',
    (url) => new Keyv({ store: new KeyvRedis(url), namespace: 'shop' }),
  ],
])('entries written under a lease are those that the cache reads, with %s', async (_, connect) => {
  const store = createCache({ stores: [redis.track(connect(redis.server.url))] });
  const leased = cachedWorkflow({ ...LEASED, ttl: 60_000.5, store }, () => 'leased');
  const plain = cachedWorkflow({ ...LEASED, lease: undefined, store }, () => 'plain');
  await leased.runner.run(new Id(1));
  expect(await plain.runner.run(new Id(1))).toBe('leased');

  const client = await redis.client();
  const keys = await client.keys('*}*');
  expect(keys).toHaveLength(1);
  expect(await client.pTTL(keys[0])).toBeGreaterThan(0);
  await leased.runner.invalidate(new Id(1));
  expect(await plain.runner.run(new Id(1))).toBe('plain');
});

test('a lease needs @keyv/redis as the only store', () => {
  for (const stores of [[new Keyv()], [new Keyv(), redis.keyv()]]) {
    expect(() => replica({ store: createCache({ stores }) })).toThrow(
      /only store is @keyv\/redis.*INVALID_OPTIONS/,
    );
  }
});

describe('a waiting replica takes over at once', () => {
  test.each([
    ['fails', (loader) => loader.fail(0)],
    ['is abandoned', (_, controller) => controller.abort()],
    ['gives what cannot be stored', (loader) => loader.finish(0, () => 1)],
    ['is invalidated', (loader) => loader.invalidate(1)],
  ])('when the run %s', async (_, end) => {
    const [loader, waiter] = [replica(), replica()];
    const controller = new AbortController();
    await loader.ask(1, controller);
    await until(() => loader.runs.length);
    const call = waiter.runner.run(new Id(1));
    await until(() => waiter.events.length);

    await end(loader, controller);
    await until(() => waiter.runs.length);
    await waiter.finish(0, 'value');
    expect(await call).toBe('value');
  });
});

test('who comes after an invalidation elsewhere does not get the failure of an earlier run', async () => {
  const loader = replica();
  const early = await loader.ask(1);
  await until(() => loader.runs.length);
  await replica().invalidate(1);
  const late = loader.runner.run(new Id(1));
  const error = await loader.fail(0);
  await until(() => loader.runs.length === 2);
  await loader.finish(1, 'found');
  expect([early.error, await late]).toEqual([error, 'found']);
});

test('batches on two replicas load each key once, and at the same time', async () => {
  const [first, second] = [1, 2].map(() => replica({ batch: true }, BATCH));
  const ask = ({ runner }, ...ids) =>
    runner.run(ids.map((id) => new Id(id))).then((map) => [...map.values()]);
  const calls = [ask(first, 1, 2)];
  await until(() => first.runs.length);
  calls.push(ask(second, 1, 2, 3));
  await until(() => second.runs.length);
  await second.finish(0, new Map([[new Id(3), 'three']]));
  await first.finish(0, new Map([[new Id(2), 'two']]));

  expect(await Promise.all(calls)).toEqual([['two'], ['two', 'three']]);
  expect(second.runs.map(({ input }) => input)).toEqual([[new Id(3)]]);
});

test.each([
  ['text that is no JSON', (client, key) => client.set(key, '{"value":')],
  ['a list', (client, key) => client.multi().del(key).lPush(key, 'foreign').exec()],
])('%s in place of an entry is a miss, and is replaced', async (_, damage) => {
  let runs = 0;
  const { runner } = cachedWorkflow({ ...LEASED, store: redis.cache() }, () => ++runs);
  await runner.run(new Id(1));
  const client = await redis.client();
  await damage(client, (await client.keys('*}'))[0]);
  expect([await runner.run(new Id(1)), await runner.run(new Id(1))]).toEqual([2, 2]);
});

test('in any traffic, no read gives a version older than the last invalidation', async () => {
  const versions = [0, 0];
  const invalidated = [0, 0];
  class Steps {
    @TwEntrypoint({ returns: Number })
    async load({ value }: Id) {
      const version = versions[value];
      for (let turn = 0; turn < version % 7; turn++) await flush();
      return version;
    }
  }
  const replicas = await Promise.all(
    [1, 2, 3].map(() => {
      const cache = { ...LEASED, refreshAfter: 0, store: redis.cache() };
      const feature = TypedWorkflowModule.forFeature({
        name: 'Versions',
        input: Id,
        output: Number,
        cache,
      });
      return startApp({ imports: [feature], providers: [Steps] });
    }),
  );

  const script = fc.array(fc.tuple(fc.nat(2), fc.nat(1), fc.nat(4)), {
    minLength: 150,
    maxLength: 150,
  });
  await Promise.all(
    fc.sample(script, { seed: 36, numRuns: 12 }).map(async (actions) => {
      for (const [index, key, kind] of actions) {
        const runner = replicas[index].get(WorkflowRunner);
        const least = invalidated[key];
        if (kind > 0) {
          expect(await runner.run(new Id(key))).toBeGreaterThanOrEqual(least);
        } else {
          const version = ++versions[key];
          await runner.invalidate(new Id(key));
          invalidated[key] = Math.max(invalidated[key], version);
        }
      }
    }),
  );
  expect(Math.min(...invalidated)).toBeGreaterThan(50);
});

describe('while a busy replica takes the lease again and again, and stores nothing', () => {
  /** Hands the lease from holder to holder, with no moment between, until the waiter runs. */
  async function waitForThreeHolders() {
    const [busy, waiter, client] = [replica(), replica(), await redis.client()];
    await busy.ask(1);
    await until(() => busy.runs.length);
    const [lease] = await client.keys('*/lease');
    const call = waiter.runner.run(new Id(1));
    const claims = async () =>
      /cmdstat_eval:calls=(\d+)/.exec(await client.info('commandstats'))![1];
    for (const holder of ['second', 'third']) {
      // The second claim from now shows that the waiter has read the answer to the first.
      const before = Number(await claims());
      await until(async () => Number(await claims()) >= before + 2);
      expect(waiter.runs).toEqual([]);
      await client.set(lease, holder, { KEEPTTL: true });
    }
    await until(() => waiter.runs.length);
    return { busy, waiter, client, lease, call };
  }

  test('a waiter runs by itself at the third holder, and writes nothing', async () => {
    const { waiter, client, lease, call } = await waitForThreeHolders();
    await waiter.finish(0, 'value');
    expect(await call).toBe('value');
    expect(await client.keys('*}*')).toEqual([lease]);
    expect(await client.get(lease)).toBe('third');
  });

  test('that run serves no caller who came after an invalidation elsewhere', async () => {
    const { busy, waiter, call } = await waitForThreeHolders();
    await busy.invalidate(1);
    const later = waiter.runner.run(new Id(1));
    await waiter.finish(0, 'old');
    await until(() => waiter.runs.length === 2);
    await waiter.finish(1, 'new');
    expect([await call, await later]).toEqual(['old', 'new']);
  });
});
