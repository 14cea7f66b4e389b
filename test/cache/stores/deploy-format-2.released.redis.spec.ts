// Beside the first release with format 2, whose replicas share entries, leases and the log with ours.
import { beforeAll, describe, expect, test } from '@jest/globals';
import * as current from 'nestjs-typed-workflow';
import { deferred, until } from '../../support/async.js';
import { importReleased, RELEASES } from '../../support/released.js';
import { captureLog } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { Money } from '../support/values.js';
import { withHexHooks } from './support/connections.js';
import { BY_ID, LEASE, PATIENT } from './support/shop.js';

const redis = useRedis();
const log = captureLog();
const releases = { new: current, old: undefined };
beforeAll(async () => void (releases.old = await importReleased('', RELEASES[1])));

/** Enough rows for every way of decoding them, with one object twice. */
function pricesAt(amount) {
  const rows = Array.from({ length: 20 }, (_, i) => new Money([amount, new Date(i)]));
  return { rows, first: rows[0] };
}

function replica(release: 'old' | 'new', source, options, setUp = (keyv) => keyv) {
  const tw = releases[release];
  const Prices = tw.token('Prices');
  class Steps {
    static async load() {
      const { amount, gate } = source;
      self.runs++;
      await gate?.promise;
      return pricesAt(amount);
    }
  }
  tw.TwEntrypoint({ params: [Number], returns: Prices })(Steps, 'load');
  const store = redis.cache();
  setUp(store.stores[0]);
  const runner = new tw.TwContainerBuilder()
    .addComponents(Steps)
    .withCache({ ...PATIENT, ...BY_ID, store, classes: [Money], ...options })
    .build({ name: 'prices', input: Number, output: Prices });
  const self = {
    release,
    runs: 0,
    isNear: false,
    runner,
    cache: new tw.WorkflowCache([runner]),
    amount: async () => (await runner.run(1)).first.amount[0],
  };
  runner.events$.subscribe(({ type, near }) => type === 'cache:hit' && (self.isNear = near));
  return self;
}

const CHANGES = [
  ({ runner }) => runner.invalidate(1),
  ({ runner, cache }, amount) => cache.set(runner, 1, pricesAt(amount)),
  ({ cache }) => cache.invalidateTags('product 1'),
  ({ runner, cache }) => cache.clear(runner),
  // With a second store object, today's release adds its two phases to the log.
  ({ release, runner }) => {
    const runners = [runner, replica(release, {}, {}).runner];
    return new releases[release].WorkflowCache(runners).invalidateTags('product 1');
  },
];

describe.each([
  ['old', 'new'],
  ['new', 'old'],
] as const)('from the %s release to the %s', (from, to) => {
  test.each([
    ['plain', {}, undefined],
    ['a lease', LEASE, undefined],
    ['hooks', {}, withHexHooks],
  ])('entries are read whole, and every change holds, with %s', async (_, options, setUp) => {
    const source = { amount: 1 };
    const [writer, reader] = [from, to].map((release) => replica(release, source, options, setUp));
    await writer.runner.run(1);
    const prices = await reader.runner.run(1);
    expect([prices, reader.runs]).toEqual([pricesAt(1), 0]);
    expect(prices.first).toBe(prices.rows[0]);
    expect(prices.rows[19]).toBeInstanceOf(Money);

    for (const change of CHANGES) {
      await change(writer, ++source.amount);
      expect(await reader.amount()).toBe(source.amount);
    }
    expect(log).toEqual([]);
  });

  test('every change reaches near', async () => {
    const source = { amount: 1 };
    const [writer, reader] = [from, to].map((release) => replica(release, source, { near: true }));
    for (const change of CHANGES) {
      reader.isNear = false;
      await until(() => reader.amount().then(() => reader.isNear));
      await change(writer, ++source.amount);
      await until(async () => (await reader.amount()) === source.amount);
    }
    expect(log).toEqual([]);
  });

  test('a lease keeps the other waiting for its entry', async () => {
    const source = { amount: 1, gate: deferred() };
    const [holder, waiter] = [from, to].map((release) => replica(release, source, LEASE));
    const held = holder.amount();
    await until(() => holder.runs);
    const waiting = waiter.amount();
    await until(async () =>
      /eval:calls=([4-9]|\d\d)/.test(await redis.server.command('INFO', 'commandstats')),
    );
    source.gate.resolve();
    expect([await held, await waiting, waiter.runs]).toEqual([1, 1, 0]);
  });
});
