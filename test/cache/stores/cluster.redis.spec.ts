import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { createCluster, createKeyv } from '@keyv/redis';
import { Keyv } from 'keyv';
import { until } from '../../support/async.js';
import { RedisCluster } from '../../support/redis-cluster.js';
import { captureLog } from '../support/harness.js';
import { useCaches, withHexHooks } from './support/connections.js';
import { testPromises } from './support/promises.js';
import { BY_ID, LEASE, LOG, shop } from './support/shop.js';

let cluster: RedisCluster;
let single: RedisCluster;
beforeAll(async () => void ([cluster, single] = await Promise.all([3, 1].map(RedisCluster.start))));
afterAll(() => Promise.all([cluster.kill(), single.kill()]));
const cacheOf = useCaches();
const log = captureLog();

const keyvOn = ({ url }, options = {}) =>
  createKeyv(createCluster({ rootNodes: [{ url }], ...options }));
const keysOf = async (name) =>
  (await Promise.all(cluster.nodes.map((node) => node.command('KEYS', `*/${name}/*`)))).flat();

describe.each([
  ['on three nodes', () => keyvOn(cluster), {}],
  ['on three nodes, with a lease and near', () => keyvOn(cluster), { ...LEASE, near: true }],
  ['on a cluster behind one address', () => createKeyv(single.url), {}],
  ['on a cluster behind one address, with a lease', () => createKeyv(single.url), LEASE],
])('%s', (_, connect, options) => testPromises(() => cacheOf(connect()), options));

describe.each([
  ['plain', (keyv) => [keyv]],
  ['hooks', (keyv) => [withHexHooks(keyv)]],
  ['tiers', (keyv) => [new Keyv(), keyv]],
])('%s', (kind, storesOf) => {
  const batch = (keyv, name) =>
    shop(cacheOf(...storesOf(keyv)), { batch: true }, { name: `${name}-${kind}` });

  test('a batch is found after its slot has moved', async () => {
    const [writer, reader] = [1, 2].map(() => batch(keyvOn(cluster), 'moved'));
    await writer.get([1]);
    await reader.get([1]);
    await cluster.moveSlotOf((await keysOf(`moved-${kind}`))[0]);
    await reader.get([1]);
    expect([reader.runs, log]).toEqual([0, []]);
  });

  test('a batch is cached behind one address', async () => {
    for (const runs of [1, 0]) {
      const one = batch(createKeyv(single.url), 'one-address');
      await one.get([1, 2, 3, 4, 5]);
      expect(one.runs).toBe(runs);
    }
  });

  test("several commands work as a client's first use, also if the app began to connect", async () => {
    await batch(keyvOn(cluster), 'first').runner.invalidate([1, 2, 3]);
    const keyv = keyvOn(cluster);
    await Promise.all([keyv.get('own'), batch(keyv, 'first').runner.invalidate([1, 2, 3])]);
    expect(log).toEqual([]);
  });
});

test('near follows an entry and the log to a node that had no slots', async () => {
  const [reader, writer] = [1, 2].map(() =>
    shop(cacheOf(keyvOn(cluster)), { near: true, ...BY_ID }, { name: 'near' }),
  );
  await reader.untilNear();
  const node = await cluster.addEmptyNode();
  await cluster.moveSlotOf((await keysOf('near'))[0], node);
  await cluster.moveSlotOf(LOG, node);

  for (const invalidate of [
    () => writer.runner.invalidate(1),
    () => writer.cache.invalidateTags('product 1'),
  ]) {
    await reader.untilNear();
    const price = (reader.source.price = Number(reader.source.price) + 1);
    await invalidate();
    await until(async () => (await reader.get()) === price);
  }
});

test('what has been invalidated is never read from a Redis replica that lags', async () => {
  const [primary] = single.nodes;
  const replica = await single.addReplicaOf(primary);
  const shops = [(keyv) => keyv, withHexHooks].flatMap((wrap, i) =>
    [{}, LEASE].map((options, j) => {
      const connect = () => cacheOf(wrap(keyvOn(single, { useReplicas: true })));
      return [1, 2].map(() => shop(connect(), options, { name: `lagging-${i}${j}` }));
    }),
  );
  for (const [reader] of shops) await reader.get();
  await until(async () => (await replica.command('KEYS', '*/lagging-*}')).length === shops.length);
  await replica.command('CLIENT', 'PAUSE', 30_000, 'WRITE');

  for (const [reader, writer] of shops) {
    reader.source.price = 2;
    await writer.runner.invalidate(1);
    for (let read = 0; read < 4; read++) expect(await reader.get()).toBe(2);
    expect(reader.runs).toBe(2);
  }
});
