import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import * as workflows from 'nestjs-typed-workflow';
import * as queues from 'nestjs-typed-workflow/bullmq';
import { as, CardDeclined, startBilling } from './support/billing.js';
import { raise } from './support/flow.js';
import { uniqueName, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

/** A scoped job with a stored error, as release 0.3 writes it. Never edit it: add a file. */
const FILE = new URL('fixtures/jobs-scopes-and-errors.json', import.meta.url);
const fixture = JSON.parse(readFileSync(FILE, 'utf8'));

const tw = { ...workflows, ...queues };
const newPlace = () => ({ name: uniqueName(), connection: redis.connection });
const start = (place, decide, options = {}) =>
  startBilling(tw, decide, { ...place, idScope: (tenant) => tenant, ...options });

async function plant(place, jobId: string, fields: object) {
  await withBullMQ(place, (queue) => queue.add('Flow', {}, { jobId }));
  const texts = Object.entries(fields).flatMap(([name, value]) => [name, JSON.stringify(value)]);
  await redis.client.hset(`bull:${place.name}:${jobId}`, texts);
}

function expectDeclined({ reason }) {
  expect(reason).toBeInstanceOf(CardDeclined);
  expect(reason).toMatchObject({ message: 'no funds', status: 402, cause: { bank: 'north' } });
}

test('scoped ids and stored errors are written as the fixture has them', async () => {
  const place = newPlace();
  const { queue } = await start(place, (outcome) => outcome, { worker: {} });

  for (const [scope, id] of fixture.ids) {
    await as(scope, async () => queue.result(await queue.enqueue(undefined, { id })));
  }

  const keys = fixture.ids.map(([, , jobId]) => `bull:${place.name}:${jobId}`);
  expect(await redis.client.exists(keys)).toBe(keys.length);
  const fields = await redis.client.hgetall(keys[0]);
  for (const [name, value] of Object.entries({ ...fixture.halfDone, ...fixture.completed })) {
    expect(JSON.parse(fields[name]!)).toEqual(value);
  }
});

test('such a job goes on from its checkpoint', async () => {
  const [place, [[scope, id, jobId]]] = [newPlace(), fixture.ids];
  const { queue, runner } = await start(place, (outcome) => outcome, { worker: {} });
  const started: string[] = [];
  runner.events$.subscribe(({ type, step }) => type === 'step:start' && started.push(step));

  await withBullMQ(place, (bare) => bare.pause());
  await plant(place, jobId, fixture.halfDone);
  await withBullMQ(place, (bare) => bare.resume());

  expectDeclined(await as(scope, () => queue.result(id)));
  expect(started).toEqual(['Steps.decide']);
});

test.each(fixture.ids)('its output is read by its scope (%s)', async (scope, id, jobId) => {
  const place = newPlace();
  await plant(place, jobId, { ...fixture.completed, finishedOn: 1 });
  const { queue } = await start(place, () => raise());

  expectDeclined(await as(scope, () => queue.result(id)));
});
