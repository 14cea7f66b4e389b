import { afterEach, expect, test } from '@jest/globals';
import { until } from '../../support/async.js';
import { useRedis } from '../support/redis.js';
import { Replica } from '../support/replica.js';

let replicas: Replica[] = [];
afterEach(() => Promise.all(replicas.map((replica) => replica.kill())));
const redis = useRedis();

function startReplicas(count, lease = 30_000) {
  const options = { url: redis.server.url, ttl: 600_000, storeTimeout: 30_000, lease };
  replicas = Array.from({ length: count }, () => new Replica(options));
}
const total = (type) => replicas.reduce((sum, replica) => sum + replica.count(type), 0);
const askAll = (callers) =>
  Promise.all(replicas.map((one) => one.call('ask', 1, callers))).then((all) => all.flat());
const whoRuns = (times = 1) => until(() => replicas.find((one) => one.count('run') >= times));

/** Resolves once Redis has run this many more scripts, which is how waiting replicas look. */
async function afterMoreScripts(count) {
  const client = await redis.client();
  const calls = async () => Number(/eval:calls=(\d+)/.exec(await client.info('commandstats'))[1]);
  const before = await calls();
  await until(async () => (await calls()) >= before + count);
}

test('4 processes with 250 cold callers each cause one run, and so does a stale key', async () => {
  startReplicas(4);
  const cold = askAll(250);
  await until(() => total('cache:miss') === 1_000);
  const loader = await whoRuns();
  await afterMoreScripts(12);
  await loader.call('finish', 'first');
  expect(await cold).toEqual(Array(1_000).fill('first'));
  expect(total('run')).toBe(1);

  await Promise.all(replicas.map((one) => one.call('moveClock', 300_000)));
  expect(await askAll(250)).toEqual(Array(1_000).fill('first'));
  const refresher = await until(() =>
    replicas.find((one) => one.count('run') > Number(one === loader)),
  );
  await afterMoreScripts(12);
  await refresher.call('finish', 'second');
  await until(async () => (await askAll(1)).every((value) => value === 'second'));
  expect(total('run')).toBe(2);
});

test('a lease is renewed while its run works, and another process takes over when it is killed', async () => {
  const lease = 2_400;
  startReplicas(3, lease);
  const calls = replicas.map((one) => one.call('ask', 1, 10));
  const loader = await whoRuns();
  const client = await redis.client();
  const [leaseKey] = await client.keys('*/lease');
  const expiry = () => client.pExpireTime(leaseKey);
  const firstExpiry = await expiry();
  await until(async () => (await expiry()) > firstExpiry + lease);
  expect(total('run')).toBe(1);

  await loader.kill();
  expect(await client.pTTL(leaseKey)).toBeLessThanOrEqual(lease);
  const successor = await until(() =>
    replicas.find((one) => one !== loader && one.count('run') > 0),
  );
  await successor.call('finish', 'value');
  const served = await Promise.all(calls.filter((_, index) => replicas[index] !== loader));
  expect(served.flat()).toEqual(Array(20).fill('value'));
  expect(total('run')).toBe(2);
});

test('after invalidate() in one process, no process serves the run that began before it', async () => {
  startReplicas(3);
  const [loader, invalidator, reader] = replicas;
  const early = loader.call('ask', 1, 1);
  await whoRuns();
  await invalidator.call('invalidate', 1);

  // It joins the old run, since its process has not heard of the invalidation.
  const late = loader.call('ask', 1, 1);
  await until(() => loader.count('cache:miss') === 2);
  await loader.call('finish', 'old');
  expect(await early).toEqual(['old']);

  await whoRuns(2);
  const elsewhere = reader.call('ask', 1, 1);
  await loader.call('finish', 'new');
  expect([await late, await elsewhere]).toEqual([['new'], ['new']]);
});
