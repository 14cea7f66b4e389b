import { afterEach, expect, test } from '@jest/globals';
import { createCluster, createKeyv } from '@keyv/redis';
import { until } from '../../support/async.js';
import { RedisCluster } from '../../support/redis-cluster.js';
import { captureLog } from '../support/harness.js';
import { useCaches } from './support/connections.js';
import { BY_ID, LOG, shop } from './support/shop.js';

const cacheOf = useCaches();
captureLog();
let cluster: RedisCluster;
afterEach(() => cluster.kill());

test.each([
  ['is killed', 'kill', { disableOfflineQueue: true }, {}],
  ['is killed, under an offline queue', 'kill', {}, { lease: 1_000, near: true }],
  ['stops answering', 'freeze', { disableOfflineQueue: true }, { near: true }],
])('the cache comes back after the primary with the log %s', async (_, how, defaults, options) => {
  cluster = await RedisCluster.start(2);
  const source = { price: 1 };
  const [reader, writer] = [1, 2].map(() => {
    const client = createCluster({ rootNodes: [{ url: cluster.url }], defaults });
    const all = { storeTimeout: 500, ...BY_ID, ...options };
    return shop(cacheOf(createKeyv(client)), all, { source });
  });
  const isCached = async (ids) => {
    const { runs } = reader;
    await Promise.all(ids.map(reader.get));
    return reader.runs === runs;
  };
  await until(() => isCached([7, 8, 9]));
  await writer.get(1);
  const primary = await cluster.holderOf(LOG);
  const successor = await cluster.addReplicaOf(primary);

  await primary[how]();
  await reader.get(10);
  await successor.command('CLUSTER', 'FAILOVER', 'TAKEOVER');
  await until(() => isCached([1, 2, 3, 4, 5, 6]));
  if ('near' in options) await reader.untilNear(1);

  source.price = 2;
  await until(() =>
    writer.cache.invalidateTags('product 1').then(
      () => true,
      () => false,
    ),
  );
  await until(async () => (await reader.get(1)) === 2);
  expect(await reader.get(2)).toBe(1);
});
