import { describe, expect, test } from '@jest/globals';
import { WorkflowError } from 'nestjs-typed-workflow';
import { deferred, until } from '../support/async.js';
import { errorOf, untilAborted, useRedis, withBullMQ } from './support/harness.js';
import { fail, orderOf, receiptOf, shopOn } from './support/shop.js';

const redis = useRedis();
const HOUR = 3_600_000;

describe.each([false, true])('checkpoints: %s', (checkpoints) => {
  test.each([{}, { priority: 3 }, { delay: HOUR }])(
    'a job that waits (%j) is cancelled at once, with no worker, and never runs',
    async (options) => {
      const shop = shopOn(redis, { checkpoints });
      const [{ queue }, other] = [await shop.start(), await shop.start()];
      const id = await queue.enqueue(orderOf('a'), { id: 'job', attempts: 3, ...options });
      const wait = errorOf(queue.result(id));

      expect(await other.queue.cancel(id)).toBe(true);

      expect(await queue.status(id)).toMatchObject({ state: 'cancelled', steps: [] });
      expect(await wait).toBeInstanceOf(WorkflowError);
      expect((await wait).code).toBe('CANCELLED');
      expect(await queue.cancel(id)).toBe(false);
      await queue.enqueue(orderOf('a'), { id });

      const { script, logs } = await shop.start({ worker: {} });
      await until(() => redis.client.zscore(`bull:${shop.name}:failed`, 'id-job'));
      expect(await queue.status(id)).toMatchObject({ state: 'cancelled', steps: [] });
      expect(script.calls).toEqual([]);
      expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
    },
  );

  test('an active job is aborted from another app, undone, and not retried', async () => {
    const shop = shopOn(redis, { checkpoints });
    const [{ queue }, { script }] = [await shop.start(), await shop.start({ worker: {} })];
    script.on.pay = untilAborted;
    const id = await queue.enqueue(orderOf('a', 'b'), { attempts: 3 });
    await until(() => script.calls.includes('pay'));

    expect(await queue.cancel(id)).toBe(true);

    await expect(queue.result(id)).rejects.toMatchObject({ code: 'CANCELLED' });
    expect(script.calls).toEqual(['hold a', 'hold b', 'pay', 'release b', 'release a']);
    expect(await queue.status(id)).toMatchObject({
      state: 'cancelled',
      steps: ['Shop.lines', 'Shop.hold'],
      attempts: 1,
    });
  });

  test('a job that has ended stays as it is', async () => {
    const { queue, script } = await shopOn(redis, { checkpoints }).start({ worker: {} });
    script.on['hold b'] = fail('no stock');
    const ids = [await queue.enqueue(orderOf('a')), await queue.enqueue(orderOf('b'))];
    await Promise.allSettled(ids.map((id) => queue.result(id)));

    expect(await Promise.all(ids.map((id) => queue.cancel(id)))).toEqual([false, false]);

    expect(await queue.result(ids[0]!)).toEqual(receiptOf('a'));
    expect(await queue.status(ids[1]!)).toMatchObject({ state: 'failed' });
  });

  test('in a race with its end, a job either completes whole or is undone whole', async () => {
    const { queue, script } = await shopOn(redis, { checkpoints }).start({
      worker: { concurrency: 8 },
    });
    const race = async (id: string, turns: number) => {
      await queue.enqueue(orderOf(id), { id });
      for (let turn = 0; turn < turns; turn++) await queue.status(id);
      const accepted = await queue.cancel(id);
      const outcome = await queue.result(id).then(
        () => 'completed',
        (error) => error.code.toLowerCase(),
      );
      const count = (call: string) => script.calls.filter((c) => c === `${call} ${id}`).length;
      expect(outcome).toMatch(accepted ? /^(completed|cancelled)$/ : /^completed$/);
      expect((await queue.status(id))!.state).toBe(outcome);
      expect(count('hold') - count('release')).toBe(outcome === 'completed' ? 1 : 0);
    };

    for (let round = 0; round < 10; round++) {
      await Promise.all(Array.from({ length: 12 }, (_, i) => race(`${round}-${i}`, i)));
    }
  });

  test('a cancellation while a failed attempt ends does not wait for the backoff', async () => {
    const [deciding, cancelled] = [deferred(), deferred()];
    const backoffStrategy = () => (deciding.resolve(), cancelled.promise.then(() => HOUR));
    const { queue, script } = await shopOn(redis, { checkpoints }).start({
      worker: { settings: { backoffStrategy } },
    });
    script.on.pay = fail('down');
    const id = await queue.enqueue(orderOf('a'), { attempts: 2, backoff: { type: 'custom' } });
    await deciding.promise;

    await queue.cancel(id);
    cancelled.resolve();

    await expect(queue.result(id)).rejects.toMatchObject({ code: 'CANCELLED' });
    expect(script.calls).toEqual(['hold a', 'pay', 'release a']);
  });
});

test('a job between attempts has its saved steps undone, without waiting for the backoff', async () => {
  const shop = shopOn(redis, { checkpoints: true });
  const first = await shop.start({ worker: {} });
  const { queue } = await shop.start();
  first.script.on.receipt = fail('down');
  const id = await queue.enqueue(orderOf('a', 'b'), { attempts: 3, backoff: HOUR });
  await until(async () => (await queue.status(id))!.state === 'delayed');
  await first.app.close();

  expect(await queue.cancel(id)).toBe(true);

  expect(await queue.status(id)).toMatchObject({ state: 'waiting' });
  const { script } = await shop.start({ worker: {} });
  await expect(queue.result(id)).rejects.toMatchObject({ code: 'CANCELLED' });
  expect(script.calls).toEqual(['refund', 'release b', 'release a']);
});

test('with checkpoints, no step starts after the one that was running at a cancellation', async () => {
  const { queue, script } = await shopOn(redis, { checkpoints: true }).start({ worker: {} });
  script.on.pay = async () => void (await queue.cancel('job'));

  await queue.enqueue(orderOf('a'), { id: 'job' });

  await expect(queue.result('job')).rejects.toMatchObject({ code: 'CANCELLED' });
  expect(script.calls).toEqual(['hold a', 'pay', 'refund', 'release a']);
});

test('a cancelled job that is retried by hand stays cancelled', async () => {
  const shop = shopOn(redis, { checkpoints: true });
  const { queue, script } = await shop.start({ worker: {} });
  script.on.pay = async () => void (await queue.cancel('job'));
  await errorOf(queue.result(await queue.enqueue(orderOf(), { id: 'job' })));

  await withBullMQ(shop, (other) => other.retryJobs());

  await until(async () => (await queue.status('job'))!.attempts === 2);
  await expect(queue.result('job')).rejects.toMatchObject({ code: 'CANCELLED' });
  expect(script.calls).toEqual(['pay', 'refund']);
});
