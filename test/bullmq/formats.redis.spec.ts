import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { ConflictException } from '@nestjs/common';
import { until } from '../support/async.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';
import { orderOf, receiptOf, shopOn, STEPS } from './support/shop.js';

const redis = useRedis();

/** Fields of the hashes of jobs, as version 1 wrote them. Never edit it: add a file. */
const v1 = JSON.parse(readFileSync(new URL('fixtures/jobs-v1.json', import.meta.url), 'utf8'));

const OURS = /^(data|returnvalue|failedReason|progress|tw:(?!progress).*)$/;

/** Puts a job in Redis without this library. */
async function plant(fields: Record<string, unknown>, more = {}) {
  const shop = shopOn(redis, { checkpoints: true });
  await withBullMQ(shop, (queue) => queue.add('Checkout', {}, { jobId: 'id-job' }));
  const texts = Object.entries(fields).map(([field, value]) => [field, JSON.stringify(value)]);
  await redis.client.hset(shop.keyOf('job'), { ...Object.fromEntries(texts), ...more });
  return shop;
}

test('jobs are written as the fixture has them', async () => {
  const shop = shopOn(redis);
  const fieldsOf = async (id: string) => {
    const fields = Object.entries(await redis.client.hgetall(shop.keyOf(id)));
    const ours = fields.filter(([field]) => OURS.test(field));
    return Object.fromEntries(ours.map(([field, text]) => [field, JSON.parse(text)]));
  };
  const written: Record<string, unknown> = {};
  const plain = await shop.start({ worker: {} });
  await plain.queue.result(await plain.queue.enqueue(orderOf('a', 'b'), { id: 'completed' }));
  written.completed = await fieldsOf('completed');
  await plain.app.close();

  const { queue, script } = await shop.start({ worker: {}, checkpoints: true });
  script.on.pay = async () => void (written.halfDone = await fieldsOf('job'));
  script.on.receipt = () => Promise.reject(new ConflictException('Out of paper'));
  script.on['release b'] = async () => void (written.halfUndone = await fieldsOf('job'));
  await errorOf(queue.result(await queue.enqueue(orderOf('a', 'b'), { id: 'job' })));
  written.failed = { failedReason: (await fieldsOf('job')).failedReason };
  const idle = shopOn(redis);
  const producer = await idle.start();
  await producer.queue.cancel(await producer.queue.enqueue(orderOf(), { id: 'job' }));
  written.cancelled = {
    progress: JSON.parse((await redis.client.hget(idle.keyOf('job'), 'progress'))!),
  };

  expect(written).toEqual(v1.jobs);
});

test('ids map to the keys that the fixture has', async () => {
  const shop = shopOn(redis);
  const { queue } = await shop.start();
  for (const [id, jobId] of Object.entries(v1.ids)) {
    await queue.enqueue(orderOf(), { id });
    expect(await redis.client.exists(`bull:${shop.name}:${jobId}`)).toBe(1);
  }
});

describe('a job of version 1', () => {
  test('that is half done goes on', async () => {
    const { queue, script } = await (await plant(v1.jobs.halfDone)).start({ worker: {} });

    expect(await queue.result('job')).toStrictEqual(receiptOf('a', 'b'));
    expect(script.calls).toEqual(['pay', 'receipt']);
  });

  test('that is half undone is undone', async () => {
    const shop = await plant(v1.jobs.halfUndone, { stc: 1 });
    const { queue, script } = await shop.start({ worker: {} });

    await expect(queue.result('job')).rejects.toBeInstanceOf(ConflictException);
    expect(script.calls).toEqual(['release b', 'release a']);
  });

  test('that has completed gives its result', async () => {
    const { queue } = await (await plant(v1.jobs.completed, { finishedOn: 1 })).start();

    expect(await queue.result('job')).toStrictEqual(receiptOf('a', 'b'));
    expect(await queue.status('job')).toMatchObject({ state: 'completed', steps: STEPS });
  });

  test('that has failed gives its error', async () => {
    const { queue } = await (await plant(v1.jobs.failed, { finishedOn: 1 })).start();

    const error = await errorOf(queue.result('job'));

    expect([error.message, error.getStatus()]).toEqual(['Out of paper', 409]);
  });

  test('that was cancelled stays so', async () => {
    const { queue } = await (await plant(v1.jobs.cancelled)).start();
    expect(await queue.status('job')).toMatchObject({ state: 'cancelled' });
  });
});

describe('what cannot be read is an error that says why, and is left as it is', () => {
  const { halfDone, completed, failed } = v1.jobs;
  const later = (fields, field: string) => ({ ...fields, [field]: { ...fields[field], v: 3 } });
  const without = (fields, name) =>
    Object.fromEntries(Object.entries(fields).filter(([field]) => field !== name));
  const ITEM = 'tw:item:0:Shop.hold';
  const damaged = (parts) => ({ ...halfDone, [ITEM]: { ...halfDone[ITEM], ...parts } });
  const UNKNOWN = 'Its format is version 3, and this release knows version';

  test.each([
    ['a later job', later(halfDone, 'data'), {}, UNKNOWN],
    ['later checkpoints', later(halfDone, 'tw:checkpoints'), {}, UNKNOWN],
    ["another program's job", { data: { to: 'someone' } }, {}, 'This library did not write it.'],
    ['a damaged checkpoint', halfDone, { 'tw:step:Shop.hold': '{"ord' }, 'It is not JSON.'],
    ['an empty checkpoint', halfDone, { 'tw:step:Shop.hold': '{}' }, 'is malformed.'],
    [
      'a checkpoint of no step',
      {
        ...halfDone,
        'tw:step:Shop.hold': { ...halfDone['tw:step:Shop.hold'], step: 'Shop.other' },
      },
      {},
      'is malformed.',
    ],
    ['a job of version 2 with no context', { data: { ...halfDone.data, v: 2 } }, {}, 'malformed'],
    ['checkpoints with no header', without(halfDone, 'tw:checkpoints'), {}, 'is malformed.'],
    ['a header with no graph', { ...halfDone, 'tw:checkpoints': { v: 1 } }, {}, 'is malformed.'],
    ['a checkpoint with no result', damaged({ result: undefined }), {}, 'is malformed.'],
    ['a result that its step cannot give', damaged({ result: null }), {}, 'is malformed.'],
    ['a result of an unknown kind', damaged({ result: ['Later', 1] }), {}, 'is malformed.'],
    ['a checkpoint with no order', damaged({ order: 'first' }), {}, 'is malformed.'],
    ["a checkpoint under another item's name", damaged({ item: 1 }), {}, 'is malformed.'],
    ['a damaged list of undos', damaged({ undo: [null] }), {}, 'is malformed.'],
    ['a final failure with no error', halfDone, { 'tw:verdict': '{"failure":{}}' }, 'malformed'],
    ['a damaged final failure', halfDone, { 'tw:verdict': 'null' }, 'is malformed.'],
  ])('%s', async (_, fields, more, text) => {
    const shop = await plant(fields, more);
    const before = await redis.client.hgetall(shop.keyOf('job'));
    const { queue, script } = await shop.start({ worker: {} });

    await until(async () => (await queue.status('job'))!.state === 'failed');

    const error = await errorOf(queue.result('job'));
    expect(error).toMatchObject({ code: 'UNREADABLE_JOB', message: expect.stringContaining(text) });
    expect(script.calls).toEqual([]);
    expect(await redis.client.hgetall(shop.keyOf('job'))).toMatchObject(before);
  });

  test.each([
    ['a later result', later(completed, 'returnvalue')],
    ['a later failure', later(failed, 'failedReason')],
  ])('%s', async (_, fields) => {
    const { queue } = await (await plant(fields, { finishedOn: 1 })).start();
    await expect(queue.result('job')).rejects.toThrow(UNKNOWN);
    await expect(queue.status('job')).rejects.toMatchObject({ code: 'UNREADABLE_JOB' });
  });
});
