import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { Decimal } from 'decimal.js';
import { settled, StepContext } from 'nestjs-typed-workflow';
import { A, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

/** What was added after the first release: a job's fields, and its graph. Never edit it: add a file. */
const v2 = JSON.parse(readFileSync(new URL('fixtures/jobs-v2.json', import.meta.url), 'utf8'));

const [ID, JOB_ID] = [
  'order:42',
  'sha256-0d8f6c046161e4b5b854447c8b5ffedd4ea37c73cbdf50d7caea179b10c99584',
];
const TIMESTAMP = 1_800_000_000_000;
const OURS = /^(data|failedReason|tw:(?!progress).*)$/;

const tenants = new AsyncLocalStorage<string>();
const workflow = {
  context: {
    capture: () => tenants.getStore(),
    restore: (tenant, run) => tenants.run(tenant, run),
  },
  codecs: [{ type: Decimal, name: 'Decimal', encode: String, decode: (text) => new Decimal(text) }],
};
const OPTIONS = { input: In, output: Out, workflow, checkpoints: { acrossChanges: true } };

const stepsWith = (ship: (...args) => unknown) => ({
  rates: { run: () => raise(new Error('no rates')) },
  hold: { params: [In, settled('rates')], compensate: 'release', run: () => 'seat' },
  release: () => raise(new Error('taken')),
  charge: {
    params: [In, 'hold', StepContext],
    returns: A,
    compensate: 'refund',
    run: (price, _, { idempotencyKey }) => ({ amount: price.times(2), idempotencyKey }),
  },
  refund() {},
  ship: { params: [A, settled('rates')], returns: Out, run: ship },
});

// The keys in the fixture hold the queue's name, so every test has this one.
async function emptyPlace() {
  await redis.client.flushall();
  const place = placeOn(redis, { name: 'checkout' });
  return { ...place, job: `bull:checkout:${JOB_ID}`, meta: 'bull:checkout:meta' };
}

async function fieldsOf(key: string) {
  const fields = Object.entries(await redis.client.hgetall(key));
  // The outcomes of undos came later, and have a fixture of their own.
  const isOfFormat2 = (name) => OURS.test(name) && !name.startsWith('tw:undo-outcome:');
  const ours = fields.filter(([name]) => isOfFormat2(name)).sort();
  return Object.fromEntries(ours.map(([name, text]) => [name, JSON.parse(text)]));
}

async function plant(fields: object, more = {}) {
  const place = await emptyPlace();
  const texts = (all: object) =>
    Object.entries(all).flatMap(([name, value]) => [name, JSON.stringify(value)]);
  await withBullMQ(place, (queue) => queue.add('Flow', {}, { jobId: JOB_ID }));
  await redis.client.hset(place.job, texts({ ...fields, ...more, timestamp: TIMESTAMP }));
  await redis.client.hset(place.meta, texts(v2.meta));
  return place;
}

test('jobs are written as the fixture has them', async () => {
  const place = await emptyPlace();
  const written: Record<string, unknown> = {};
  const steps = stepsWith(async () => {
    written.halfDone = await fieldsOf(place.job);
    throw new Error('down', { cause: new Error('no courier') });
  });
  const { queue } = await place.start(steps, { ...OPTIONS, worker: undefined });
  await tenants.run('acme', () => queue.enqueue(new Decimal('0.1'), { id: ID }));
  await redis.client.hset(place.job, { timestamp: TIMESTAMP });
  await place.start(steps, OPTIONS);
  await errorOf(queue.result(ID));

  const all = { ...written, failed: await fieldsOf(place.job), meta: await fieldsOf(place.meta) };
  expect(all).toEqual(v2);
});

describe('a job of version 2', () => {
  const ship = ({ amount, idempotencyKey }, rates) => [
    tenants.getStore(),
    amount.toFixed(2),
    rates.reason.message,
    idempotencyKey,
  ];
  const firstKey = () => v2.halfDone['tw:step:Steps.charge'].result.at(-1);

  test.each([
    ['its own graph', {}],
    ['a graph that has changed', { audit: { run() {} } }],
  ])('that is half done goes on, on %s', async (_, more) => {
    const steps = stepsWith(ship);
    for (const step of [steps.rates, steps.hold, steps.charge]) step.run = () => raise();
    const { queue } = await (await plant(v2.halfDone)).start({ ...steps, ...more }, OPTIONS);

    expect(await queue.result(ID)).toEqual(['acme', '0.20', 'no rates', firstKey()]);
  });

  test('that has not begun gets the idempotency key that it would have got then', async () => {
    const { queue } = await (
      await plant({ data: v2.halfDone.data })
    ).start(stepsWith(ship), OPTIONS);
    expect((await queue.result(ID)).at(-1)).toBe(firstKey());
  });

  test('that has failed gives its cause and its failed undos', async () => {
    const place = await plant(v2.failed, { finishedOn: 1 });
    const { queue } = await place.start(stepsWith(ship), { ...OPTIONS, worker: undefined });

    expect((await errorOf(queue.result(ID))).cause.message).toBe('no courier');
    expect((await queue.status(ID))!.failedUndos).toEqual([
      { step: 'Steps.hold', method: 'release', message: 'taken' },
    ]);
  });
});
