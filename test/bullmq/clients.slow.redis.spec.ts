// The main paths of a queue, on the clients that differ most from plain options.
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { Worker } from 'bullmq';
import { Cluster, Redis } from 'ioredis';
import { until } from '../support/async.js';
import { RedisCluster } from '../support/redis-cluster.js';
import { A, HOUR, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, untilAborted, useRedis } from './support/harness.js';
import { fail, orderOf, receiptOf, shopOn, STEPS } from './support/shop.js';

const redis = useRedis();
let cluster: RedisCluster;
beforeAll(async () => void (cluster = await RedisCluster.start()));
afterAll(() => cluster.kill());

const host = '127.0.0.1';
const forWorker = { maxRetriesPerRequest: null };
const clusterClient = () =>
  new Cluster([{ host, port: cluster.nodes[0]!.port }], { redisOptions: forWorker });

describe.each([
  ['a cluster of three', clusterClient, { prefix: '{shop}' }],
  ['"stringNumbers"', () => new Redis(redis.server.url, { ...forWorker, stringNumbers: true }), {}],
])('with %s', (_, connect, options) => {
  const client = {} as { connection: Cluster | Redis };
  beforeAll(() => void (client.connection = connect()));
  afterAll(() => client.connection.disconnect());
  const shop = () => shopOn(client, { ...options, checkpoints: true });

  test('jobs complete, side by side', async () => {
    const { queue } = await shop().start({ worker: { concurrency: 10 } });
    const skus = Array.from({ length: 30 }, (_, i) => `${i}`);

    const ids = await Promise.all(skus.map((sku) => queue.enqueue(orderOf(sku))));

    const receipts = await Promise.all(ids.map((id) => queue.result(id)));
    expect(receipts).toStrictEqual(skus.map((sku) => receiptOf(sku)));
    const completed = { id: ids[0], state: 'completed', steps: STEPS, attempts: 1 };
    expect(await queue.status(ids[0]!)).toEqual(completed);
    expect([await queue.cancel(ids[0]!), await queue.cancel('unknown')]).toEqual([false, false]);
  });

  test('a job goes on from its checkpoints, and is undone at its final failure', async () => {
    const { queue, script } = await shop().start({ worker: {} });
    script.once('pay', fail('down'));
    script.on.receipt = fail('for good');
    script.on.refund = fail('no refund');

    const id = await queue.enqueue(orderOf('a'), { attempts: 2 });

    await expect(queue.result(id)).rejects.toThrow('for good');
    expect(script.calls).toEqual(['hold a', 'pay', 'pay', 'receipt', 'refund', 'release a']);
    expect(await queue.status(id)).toMatchObject({
      attempts: 2,
      failedUndos: [{ step: 'Shop.pay' }],
    });
  });

  test("the app closes though BullMQ's worker never does", async () => {
    const { app, queue } = await shop().start({ worker: {}, redisTimeout: 2_000 });
    await queue.result(await queue.enqueue(orderOf('a')));
    const stuck = jest.spyOn(Worker.prototype, 'whenCurrentJobsFinished');
    stuck.mockReturnValueOnce(new Promise(() => {}));

    await app.close();

    expect(stuck).toHaveBeenCalled();
    stuck.mockRestore();
  });

  test('a waiting job is cancelled', async () => {
    const { queue } = await shop().start();
    const id = await queue.enqueue(orderOf('a'));

    expect(await queue.cancel(id)).toBe(true);

    expect(await queue.status(id)).toMatchObject({ state: 'cancelled', attempts: 0 });
  });

  test('an active job tells its steps, and is cancelled and undone', async () => {
    const { queue, script } = await shop().start({ worker: {}, checkpoints: false });
    script.on.pay = untilAborted;
    const id = await queue.enqueue(orderOf('a'));
    await until(async () => (await queue.status(id))!.steps.length === 2);

    await queue.cancel(id);

    expect(await errorOf(queue.result(id))).toMatchObject({ code: 'CANCELLED' });
    expect(script.calls).toEqual(['hold a', 'pay', 'release a']);
  });

  test('a delayed job is cancelled at once, and undone on another graph', async () => {
    const place = placeOn(client, { ...options, checkpoints: { acrossChanges: true } });
    const refunds: unknown[] = [];
    const steps = {
      charge: { params: [In], returns: A, compensate: 'refund', run: () => 'payment' },
      refund: (payment) => refunds.push(payment),
      ship: { params: [A], returns: Out, run: () => raise() },
    };
    const first = await place.start(steps, { input: In, output: Out });
    await first.queue.enqueue('order', { id: 'job', attempts: 2, backoff: HOUR });
    await first.reaches('job', 'delayed');
    await first.app.close();
    const { queue } = await place.start(
      { ...steps, audit: { run() {} } },
      { input: In, output: Out },
    );

    await queue.cancel('job');

    expect(await errorOf(queue.result('job'))).toMatchObject({ code: 'CANCELLED' });
    expect(refunds).toEqual(['payment']);
  });
});

test("a cluster takes a hash tag in the queue's name too", async () => {
  const connection = clusterClient();
  const { app, queue } = await shopOn({ connection }, { name: '{orders}', worker: {} }).start();

  expect(await queue.result(await queue.enqueue(orderOf('a')))).toStrictEqual(receiptOf('a'));

  await app.close();
  connection.disconnect();
});

test('a cluster behind one address, with no hash tag, gives an error with the fix', async () => {
  const { queue } = await shopOn({ connection: { host, port: cluster.nodes[0]!.port } }).start();
  await expect(queue.enqueue(orderOf())).rejects.toThrow('"prefix" needs a hash tag');
});
