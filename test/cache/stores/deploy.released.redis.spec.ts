import { beforeAll, describe, expect, test } from '@jest/globals';
import * as current from 'nestjs-typed-workflow';
import { deferred, until } from '../../support/async.js';
import { importReleased } from '../../support/released.js';
import { captureLog } from '../support/harness.js';
import { useRedis } from '../support/redis.js';
import { withHexHooks } from './support/connections.js';
import { BY_ID, LEASE, LOG, PATIENT } from './support/shop.js';

const redis = useRedis();
const log = captureLog();
let released;
beforeAll(async () => void (released = await importReleased()));

/** A replica whose every result is its own `name`. */
function replica(name: 'old' | 'new', options = {}, store = redis.cache()) {
  const tw = name === 'old' ? released : current;
  const self = { runs: 0, gate: undefined, events: [], runner: undefined, cache: undefined };
  class Steps {
    static async load(ids) {
      self.runs++;
      await self.gate?.promise;
      return Array.isArray(ids) ? new Map(ids.map((id) => [id, name])) : name;
    }
  }
  const [input, output] =
    'batch' in options ? [tw.listOf(Number), tw.mapOf(Number, String)] : [Number, String];
  tw.TwEntrypoint({ params: [input], returns: output })(Steps, 'load');
  self.runner = new tw.TwContainerBuilder()
    .addComponents(Steps)
    .withCache({ ...PATIENT, store, ...options })
    .build({ name: 'prices', input, output });
  self.runner.events$.subscribe(
    (event) => event.type.startsWith('cache:') && self.events.push(event),
  );
  if (name === 'new') self.cache = new current.WorkflowCache([self.runner]);
  return self;
}

describe.each([{}, LEASE])('with %j', (options) => {
  test('the new release reads what the old one wrote', async () => {
    await replica('old', options).runner.run(1);
    expect(await replica('new', options).runner.run(1)).toBe('old');

    await replica('old', { ...options, batch: true }).runner.run([1]);
    const prices = await replica('new', { ...options, batch: true }).runner.run([1, 2]);
    expect([...prices.values()]).toEqual(['old', 'new']);
  });

  test('the old one takes an entry with tags or a short ttl for a miss, and no failure', async () => {
    const more = { ...options, ...BY_ID, ttlOf: () => 60_000 };
    const counting = redis.cache();
    counting.stores[0].stats.enabled = true;
    await replica('new', more).runner.run(1);
    await replica('new', more, counting).runner.run(2);
    const old = replica('old', options);
    expect([await old.runner.run(1), await old.runner.run(2), log]).toEqual(['old', 'old', []]);
  });

  test.each([
    ['old', 'new'],
    ['new', 'old'],
  ] as const)('an invalidation by the %s one holds on the %s', async (first, second) => {
    const reader = replica(second, options);
    await reader.runner.run(1);
    await replica(first, options).runner.invalidate(1);
    await reader.runner.run(1);
    expect(reader.runs).toBe(2);
  });

  test('an invalidation or a write by the old one reaches near', async () => {
    const [old, near] = [replica('old', options), replica('new', { ...options, near: true })];
    const untilNear = () => until(() => near.runner.run(1).then(() => near.events.at(-1).near));
    await untilNear();
    await old.runner.invalidate(1);
    await until(() => near.runner.run(1).then(() => near.runs === 2));

    await untilNear();
    await old.runner.run(1);
    await until(async () => (await near.runner.run(1)) === 'old');
  });
});

describe.each([
  ['old', 'new'],
  ['new', 'old'],
] as const)('a lease of the %s release', (first, second) => {
  async function holding() {
    const [holder, other] = [replica(first, LEASE), replica(second, LEASE)];
    holder.gate = deferred();
    const call = holder.runner.run(1);
    await until(() => holder.runs);
    return { other, finish: () => (holder.gate.resolve(), call) };
  }

  test(`keeps the ${second} one waiting`, async () => {
    const { other, finish } = await holding();
    const waiting = other.runner.run(1);
    await until(async () =>
      /eval:calls=([4-9]|\d\d)/.test(await redis.server.command('INFO', 'commandstats')),
    );
    expect(other.runs).toBe(0);
    await finish();
    expect(await waiting).toBe('old');
  });

  test(`ends at an invalidation by the ${second} one`, async () => {
    const { other, finish } = await holding();
    await other.runner.invalidate(1);
    await finish();
    const keys: string[] = await redis.server.command('KEYS', '*}*');
    expect(keys.filter((key) => !key.endsWith('/changed'))).toEqual([]);
  });
});

test('the old one wrote through hooks, and the new one reads through them', async () => {
  const store = redis.cache();
  withHexHooks(store.stores[0]);
  await replica('old', {}, store).runner.run(1);
  expect(await replica('new', {}, store).runner.run(1)).toBe('old');
});

describe('an entry of format 1', () => {
  test('is dropped by any tag if its workflow has tags, and else by none', async () => {
    await replica('old').runner.run(1);
    expect(await replica('new', BY_ID).runner.run(1)).toBe('old');
    await replica('new').cache.invalidateTags('any other');
    expect(await replica('new').runner.run(1)).toBe('old');
    expect(await replica('new', BY_ID).runner.run(1)).toBe('new');
  });

  test('is dropped by clear, also if the log is evicted afterwards', async () => {
    const old = replica('old');
    await Promise.all([1, 2].map((id) => old.runner.run(id)));
    const [first, second] = [replica('new'), replica('new')];
    await first.cache.clear(first.runner);
    expect(await second.runner.run(1)).toBe('new');

    await redis.server.command('DEL', LOG);
    expect((await first.cache.peek(first.runner, 2)).hasValue).toBe(false);
    expect(await second.runner.run(2)).toBe('new');
  });
});
