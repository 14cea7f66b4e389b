import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { createKeyv, createSentinel } from '@keyv/redis';
import { until } from '../../support/async.js';
import { RedisSentinel } from '../../support/redis-sentinel.js';
import { captureLog } from '../support/harness.js';
import { useCaches } from './support/connections.js';
import { testPromises } from './support/promises.js';
import { BY_ID, LEASE, shop } from './support/shop.js';

let sentinel: RedisSentinel;
beforeAll(async () => void (sentinel = await RedisSentinel.start()));
afterAll(() => sentinel.kill());
const cacheOf = useCaches();
captureLog();

const connect = () => cacheOf(createKeyv(createSentinel(sentinel.options)));
const OPTIONS = { ...LEASE, near: true };

describe('before a failover', () => testPromises(connect));

test('entries, tags and near outlast a failover', async () => {
  const source = { price: 1 };
  const options = { ...OPTIONS, ...BY_ID, storeTimeout: 2_000 };
  const [reader, writer] = [1, 2].map(() => shop(connect(), options, { source }));
  for (const id of [1, 2]) await reader.untilNear(id);
  await writer.get(1);
  await until(async () => (await sentinel.replica.command('KEYS', '*/prices/*}')).length === 2);
  await sentinel.failOver();

  await until(() =>
    writer.runner.invalidate(3).then(
      () => true,
      () => false,
    ),
  );
  await reader.untilNear(4);
  await reader.untilNear(1);
  source.price = 2;
  await writer.cache.invalidateTags('product 1');
  await until(async () => (await reader.get(1)) === 2);
  expect(await reader.get(2)).toBe(1);
});

describe('after it, with a lease and near', () => testPromises(connect, OPTIONS));
