// BullMQ never recovers from a first connection that fails. A queue must.
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { createClient } from '@keyv/redis';
import * as bullmq from 'bullmq';
import { Cluster, Redis } from 'ioredis';
import { until } from '../support/async.js';
import { freePort } from '../support/free-port.js';
import { RedisServer } from '../support/redis-server.js';
import { forkWorker } from './support/processes.js';
import { orderOf, receiptOf, shopOn } from './support/shop.js';

const host = '127.0.0.1';
const lazy = { lazyConnect: true, maxRetriesPerRequest: null };
let server: RedisServer;
let cleanUps: (() => unknown)[];

beforeEach(async () => {
  server = await RedisServer.reserve();
  cleanUps = [];
});
afterEach(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
  await server.kill();
});

async function startShop(connection, options = {}) {
  connection.on?.('error', () => {});
  const shop = shopOn({ connection }, { redisTimeout: 1_000, ...options });
  const started = await shop.start();
  cleanUps.push(
    () => (connection.destroy ? connection.destroy() : connection.disconnect?.()),
    () => started.app.close(),
  );
  return { ...started, warnings: () => started.logs.filter(({ level }) => level !== 'log') };
}

async function expectToWork(queue) {
  await until(() => queue.enqueue(orderOf('a'), { id: 'job' }).catch(() => false));
  expect(await queue.result('job')).toEqual(receiptOf('a'));
}

describe('an app that starts before Redis works once Redis is there', () => {
  test.each([
    ['options with lazyConnect', ({ port }) => ({ host, port, lazyConnect: true })],
    ['options that do not retry', ({ port }) => ({ host, port, retryStrategy: () => null })],
    ['a client with lazyConnect', ({ url }) => new Redis(url, lazy)],
    ['a client of node-redis', ({ url }) => createClient({ url })],
    [
      "one in BullMQ's wrapper, without the offline queue",
      ({ url }) => bullmq.createNodeRedisClient(createClient({ url, disableOfflineQueue: true })),
    ],
  ])('given %s', async (_, connect) => {
    const { queue, warnings } = await startShop(connect(server), { worker: {} });
    await until(() => warnings().length > 0);

    await server.start();

    await expectToWork(queue);
    expect(warnings()).toEqual([{ level: 'warn', message: expect.stringContaining('trouble') }]);
  });

  test('given a cluster client with lazyConnect', async () => {
    const options = { lazyConnect: true, redisOptions: { maxRetriesPerRequest: null } };
    const client = new Cluster([{ host, port: server.port }], options);
    const { queue, warnings } = await startShop(client, { worker: {}, prefix: '{shop}' });
    await until(() => warnings().length > 0);

    const bus = `cluster-port ${await freePort()}`;
    await server.start('cluster-enabled yes', bus, `cluster-announce-ip ${host}`);
    await server.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);

    await expectToWork(queue);
  });
});

test("a queue works after BullMQ's first command has timed out", async () => {
  await server.start();
  server.freeze();
  const connection = { url: server.url, commandTimeout: 1_000, enableReadyCheck: false };
  const { queue, warnings } = await startShop(connection, { worker: { drainDelay: 0.2 } });
  await until(() => warnings().length > 0);

  server.thaw();

  await expectToWork(queue);
});

test('an app that is still trying to connect closes, and its process ends', async () => {
  const connection = { url: server.url, lazyConnect: true };
  const child = await forkWorker(shopOn({ connection }, { worker: {} }).options);
  await until(() => child.lines().length > 0);

  expect(await child.close()).toBe(0);
});

describe.each([
  ['may not call INFO', 'user default on nopass ~* +@all -@dangerous'],
  ['finds no INFO', 'rename-command INFO ""'],
])('a user who %s', (_, config) => {
  const options = () => ({ url: server.url, enableReadyCheck: false });
  const client = () => new Redis(server.url, { enableReadyCheck: false, ...lazy });

  test.each([
    ['options', options],
    ['a client', client],
  ])('can enqueue and work without a setting, given %s', async (_, connect) => {
    await server.start(config);
    const name = 'orders';
    const producer = await startShop(connect(), { name, redisTimeout: 10_000 });
    const worker = await startShop(connect(), { name, worker: {} });

    const id = await producer.queue.enqueue(orderOf('a'));

    expect(await producer.queue.result(id)).toEqual(receiptOf('a'));
    expect([...producer.warnings(), ...worker.warnings()]).toEqual([]);
  });
});

test('with skipVersionCheck on the worker, no connection of the queue calls INFO', async () => {
  await server.start();
  const connection = { url: server.url, enableReadyCheck: false };
  const { queue, script } = await startShop(connection, { worker: { skipVersionCheck: true } });
  script.on.pay = async () =>
    void (await until(async () => /cmd=xread/.test(await server.command('CLIENT', 'LIST'))));

  await expectToWork(queue);

  expect(await server.command('INFO', 'commandstats')).not.toContain('cmdstat_info');
});
