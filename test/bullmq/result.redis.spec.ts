import { getEventListeners } from 'node:events';
import { expect, test } from '@jest/globals';
import { deferred, until, watch } from '../support/async.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';
import { fail, orderOf, receiptOf, shopOn } from './support/shop.js';

const redis = useRedis();

const listeners = async ({ name }) => {
  const clients = (await redis.client.client('LIST')) as string;
  return clients.split(`name=bull:${Buffer.from(name).toString('base64')}:qe `).length - 1;
};

test('many callers share one connection, which is closed when nobody waits', async () => {
  const shop = shopOn(redis);
  const { queue } = await shop.start();
  const skus = Array.from({ length: 600 }, (_, i) => `${i}`);
  await Promise.all(skus.map((id) => queue.enqueue(orderOf(id), { id })));
  const { signal } = new AbortController();
  expect(await listeners(shop)).toBe(0);

  const waits = [...skus, ...skus].map((id) => queue.result(id, { signal }));
  expect(await until(() => listeners(shop))).toBe(1);
  await shop.start({ worker: { concurrency: 20 } });

  const receipts = await Promise.all(waits);
  expect(receipts).toEqual([...skus, ...skus].map((sku) => receiptOf(sku)));
  expect(receipts[0]).not.toBe(receipts[600]);
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  await until(async () => (await listeners(shop)) === 0);
  expect(await queue.result(await queue.enqueue(orderOf('z')))).toEqual(receiptOf('z'));
});

test('an app that starts later gets the result of a job that has ended', async () => {
  const shop = shopOn(redis);
  const first = await shop.start({ worker: {} });
  await first.queue.result(await first.queue.enqueue(orderOf('a'), { id: 'old' }));
  await first.app.close();

  const { queue } = await shop.start();

  expect(await queue.result('old')).toStrictEqual(receiptOf('a'));
});

test('an abort ends that wait alone, and not the job', async () => {
  const { queue, script } = await shopOn(redis).start({ worker: {} });
  const paid = deferred();
  script.on.pay = () => paid.promise;
  const id = await queue.enqueue(orderOf('a'));
  const controller = new AbortController();
  const [impatient, patient] = [queue.result(id, controller), queue.result(id)];
  await until(() => script.calls.includes('pay'));
  const reason = new Error('The client left.');

  controller.abort(reason);

  expect(await errorOf(impatient)).toBe(reason);
  expect(await errorOf(queue.result(id, controller))).toBe(reason);
  paid.resolve();
  expect(await patient).toEqual(receiptOf('a'));
});

test('a signal in place of the options is refused', async () => {
  const { queue } = await shopOn(redis).start();
  const error = await errorOf(queue.result('x', new AbortController().signal as never));
  expect(error.message).toContain('Call result(id, { signal })');
});

test('those who wait get the outcome of a job that is removed as it ends', async () => {
  const shop = shopOn(redis, { defaultJobOptions: { removeOnComplete: true, removeOnFail: true } });
  const { queue } = await shop.start();
  const ids = [await queue.enqueue(orderOf('a')), await queue.enqueue(orderOf('b'))];
  const [good, bad] = [queue.result(ids[0]!), errorOf(queue.result(ids[1]!))];
  await until(() => listeners(shop));

  const { script } = await shop.start({ worker: {} });
  script.on['hold b'] = fail('no stock');

  expect(await good).toStrictEqual(receiptOf('a'));
  expect((await bad).message).toBe('no stock');
  expect(await queue.status(ids[0]!)).toBeUndefined();
});

test('a wait ends though no event tells of the end', async () => {
  const shop = shopOn(redis);
  const { queue } = await shop.start({ worker: {} });
  await queue.result(await queue.enqueue(orderOf('a'), { id: 'model' }));
  await queue.enqueue(orderOf('a'), { id: 'silent', delay: 3_600_000 });
  const wait = queue.result('silent');
  await queue.status('silent');

  await redis.client.copy(shop.keyOf('model'), shop.keyOf('silent'), 'REPLACE');

  expect(await wait).toEqual(receiptOf('a'));
});

test('a wait for a job that somebody removes ends with JOB_NOT_FOUND', async () => {
  const shop = shopOn(redis);
  const { queue } = await shop.start();
  await queue.enqueue(orderOf('a'), { id: 'removed' });
  const wait = errorOf(queue.result('removed'));
  await until(() => listeners(shop));

  await withBullMQ(shop, (other) => other.remove('id-removed'));

  expect((await wait).code).toBe('JOB_NOT_FOUND');
});

test('a failed attempt that will be retried does not end the wait', async () => {
  const shop = shopOn(redis);
  const { queue, script } = await shop.start({ worker: {} });
  script.once('pay', fail('down'));
  const id = await queue.enqueue(orderOf('a'), { id: 'again', attempts: 2, backoff: 3_600_000 });
  await until(async () => (await queue.status(id))!.state === 'delayed');

  const wait = watch(queue.result(id));
  expect(await queue.status(id)).toEqual({ id, state: 'delayed', steps: [], attempts: 1 });
  expect(wait.state).toBe('pending');

  await withBullMQ(shop, (other) => other.promoteJobs());
  expect(await until(() => wait.value)).toEqual(receiptOf('a'));
});
