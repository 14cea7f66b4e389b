import { describe, expect, test } from '@jest/globals';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { startApp } from '../../support/app.js';
import { deferred, until } from '../../support/async.js';
import { Id } from '../support/harness.js';
import { useRedis } from '../support/redis.js';

const redis = useRedis();

class Stamp {
  readonly at = new Date(1_000);
  constructor(readonly run: number) {}
}

async function start(stores, options = {}) {
  class Steps {
    signals = [];
    gate;

    @TwEntrypoint({ returns: Stamp })
    async stamp(_: Id, signal: AbortSignal) {
      const run = this.signals.push(signal);
      await this.gate;
      return new Stamp(run);
    }
  }
  const cache = { ttl: 600_000, storeTimeout: 30_000, store: CACHE_MANAGER, ...options };
  const app = await startApp({
    imports: [
      CacheModule.register({ stores }),
      TypedWorkflowModule.forFeature({ name: 'Stamps', input: Id, output: Stamp, cache }),
    ],
    providers: [Steps],
  });
  return { app, runner: app.get(WorkflowRunner), steps: app.get(Steps) };
}

describe('CACHE_MANAGER works as it is', () => {
  test.each([
    ['its default store', () => undefined],
    ['Redis', () => [redis.keyv()]],
    ['memory over Redis', () => [new Keyv(), redis.keyv()]],
  ])('with %s', async (_, stores) => {
    const { runner } = await start(stores());
    await runner.run(new Id(1));
    expect(await runner.run(new Id(1))).toStrictEqual(new Stamp(1));
    await runner.invalidate(new Id(1));
    expect(await runner.run(new Id(1))).toStrictEqual(new Stamp(2));
  });
});

test("with a memory tier, replicas share entries, but one's invalidation leaves another's tier", async () => {
  const first = await start([new Keyv(), redis.keyv()]);
  const second = await start([new Keyv(), redis.keyv()]);
  await first.runner.run(new Id(1));
  expect(await second.runner.run(new Id(1))).toStrictEqual(new Stamp(1));
  expect(second.steps.signals).toEqual([]);

  await second.runner.invalidate(new Id(1));
  expect(await first.runner.run(new Id(1))).toStrictEqual(new Stamp(1));
});

test('app.close() aborts a refresh, gives its lease back, and leaves the connection closed', async () => {
  const keyv = redis.keyv();
  const { app, runner, steps } = await start([keyv], { lease: 300_000, refreshAfter: 0 });
  await runner.run(new Id(1));
  steps.gate = deferred().promise;
  await runner.run(new Id(1));
  await until(() => steps.signals.length === 2);
  await app.close();

  expect(steps.signals[1].reason.code).toBe('CLOSED');
  expect(await (await redis.client()).keys('*/lease')).toEqual([]);
  expect(keyv.store.client.isOpen).toBe(false);
  expect(app.logs.filter(({ level }) => level !== 'log')).toEqual([]);
});

describe.each([{}, { lease: 300_000, near: true }])('at shutdown, with %j', (options) => {
  const connections = async () =>
    (await redis.server.command('CLIENT', 'LIST')).trim().split('\n').length;

  test('no call in progress leaves a connection open, however far it has got', async () => {
    const before = await connections();
    for (let roundTrips = 0; roundTrips < 8; roundTrips++) {
      const keyv = redis.keyv();
      const client = await keyv.store.getClient();
      await client.flushAll();
      const { app, runner } = await start([keyv], { ...options, tags: () => ['stamps'] });
      const call = runner.run(new Id(1)).catch(({ code }) => expect(code).toBe('CLOSED'));
      for (let i = 0; i < roundTrips; i++) await client.ping();
      await app.close();
      await call;

      await until(async () => client.isOpen || (await connections()) === before);
      expect(client.isOpen).toBe(false);
    }
  });

  test('a read goes without a connection that the app has closed, and an invalidation does not', async () => {
    const keyv = redis.keyv();
    const seen = [];
    const cache = { ttl: 600_000, storeTimeout: 30_000, store: createCache({ stores: [keyv] }) };
    class Steps {
      runner;

      @TwEntrypoint({ returns: Stamp })
      stamp(_: Id) {
        return new Stamp(seen.length);
      }

      async beforeApplicationShutdown() {
        await keyv.disconnect();
        seen.push('closed');
        seen.push(await this.runner.run(new Id(1)), keyv.store.client.isOpen);
        await this.runner.invalidate(new Id(1));
      }
    }
    const feature = { name: 'Stamps', input: Id, output: Stamp, cache: { ...cache, ...options } };
    const imports = [TypedWorkflowModule.forFeature(feature)];
    const app = await startApp({ imports, providers: [Steps] });
    await (app.get(Steps).runner = app.get(WorkflowRunner)).run(new Id(1));
    await app.close();

    expect(seen).toEqual(['closed', new Stamp(1), false]);
    expect(await redis.server.command('KEYS', '*}')).toEqual([]);
    expect(app.logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });
});
