import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { createCluster, createKeyv } from '@keyv/redis';
import { until } from '../../support/async.js';
import { RedisCluster } from '../../support/redis-cluster.js';
import { captureLog } from '../support/harness.js';
import { useCaches, withHexHooks } from './support/connections.js';
import { BY_ID, LEASE, LOG, shop } from './support/shop.js';

let cluster: RedisCluster;
beforeAll(async () => void (cluster = await RedisCluster.start(2)));
afterAll(() => cluster.kill());
const cacheOf = useCaches();
const log = captureLog();
let workflows = 0;

const keysLike = async (pattern) =>
  (await Promise.all(cluster.nodes.map((node) => node.command('KEYS', pattern)))).flat();

/** Two replicas of a new workflow, which has one entry. */
async function setUp(options, wrap = (keyv) => keyv) {
  const [name, source] = [`moving-${++workflows}`, { price: 1 }];
  const connect = () => wrap(createKeyv(createCluster({ rootNodes: [{ url: cluster.url }] })));
  const [first, second] = [1, 2].map(() => shop(cacheOf(connect()), options, { name, source }));
  await first.get();
  const [key] = await keysLike(`*/${name}/*}`);
  return { first, second, source, key };
}

// A lease lasts longer than a test may take, so one that is left behind fails it.
describe.each([
  ['plain', {}, undefined],
  ['a lease', LEASE, undefined],
  ['a lease and hooks', LEASE, withHexHooks],
])('while a slot moves, with %s', (_, options, wrap) => {
  test.each(['before', 'after'])('every call works %s the entry has moved', async (when) => {
    const { first, second, source, key } = await setUp(options, wrap);
    const move = await cluster.startMovingSlotOf(key);
    if (when === 'after') await move.moveKeys();
    source.price = 2;
    await first.runner.invalidate(1);
    expect([await first.get(), await first.get(), await second.get()]).toEqual([2, 2, 2]);

    source.price = 3;
    await first.cache.set(first.runner, 1, 3);
    expect(await second.get()).toBe(3);
    await move.finish();
    await first.get();
    const { runs } = second;
    expect([await second.get(), second.runs]).toEqual([3, runs]);
    expect(log.join()).not.toContain('without its cache store');
  });
});

test('an invalidation during the move holds against a run that began before it', async () => {
  const { first, second, source, key } = await setUp(LEASE);
  await first.runner.invalidate(1);
  const slow = await first.startSlowRun();
  const move = await cluster.startMovingSlotOf(`${key}/lease`);
  source.price = 2;
  await second.runner.invalidate(1);
  const late = first.get();

  expect([await slow.finish(), await late, await second.get()]).toEqual([1, 2, 2]);
  await move.finish();
});

test('a lease that was taken before the move can be taken over', async () => {
  const { first, second, source, key } = await setUp(LEASE);
  await first.runner.invalidate(1);
  const slow = await first.startSlowRun();
  const move = await cluster.startMovingSlotOf(`${key}/lease`);
  source.price = 2;
  await second.cache.set(second.runner, 1, 2);
  expect([await slow.finish(), await first.get()]).toEqual([1, 2]);
  await move.finish();
});

test('tags work while the log moves', async () => {
  const { first, second, source } = await setUp(BY_ID);
  const move = await cluster.startMovingSlotOf(LOG);
  for (const price of [2, 3]) {
    source.price = price;
    await first.cache.invalidateTags('product 1');
    expect(await second.get()).toBe(price);
    await move.moveKeys();
  }
  await move.finish();
  expect(log).toEqual([]);
});

test('calls work while a new primary gets its first slot', async () => {
  const { first, second, source, key } = await setUp({});
  const node = await cluster.addEmptyNode();
  const move = await cluster.startMovingSlotOf(key, node);
  await move.moveKeys();
  expect([await second.get(), second.runs]).toEqual([1, 0]);
  source.price = 2;
  await first.runner.invalidate(1);
  expect([await second.get(), log]).toEqual([2, []]);
  await until(async () => /connected_clients:1\s/.test(await node.command('INFO', 'clients')));
});
