// Scoped ids and stored errors, beside replicas of release 0.2, which has neither.
import { describe, expect, test } from '@jest/globals';
import * as current from 'nestjs-typed-workflow';
import * as currentQueues from 'nestjs-typed-workflow/bullmq';
import { until } from '../support/async.js';
import { importReleased } from '../support/released.js';
import { as, CardDeclined, startBilling } from './support/billing.js';
import { HOUR, raise } from './support/flow.js';
import { errorOf, uniqueName, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

const OLD = {
  ...(await importReleased('', 'a099061')),
  ...(await importReleased('bullmq', 'a099061')),
};
const NEW = { ...current, ...currentQueues };
const idScope = (tenant) => tenant;
const tenantOf = (_, tenant) => tenant;
const newPlace = () => ({ name: uniqueName(), connection: redis.connection });

describe('with idScope on the new release', () => {
  test("an old worker runs each tenant's job, under the id that it was given", async () => {
    const place = newPlace();
    const { queue } = await startBilling(NEW, tenantOf, { ...place, idScope });
    const old = await startBilling(OLD, tenantOf, { ...place, worker: {} });
    const ids: string[] = [];
    old.runner.events$.subscribe(({ type, jobId }) => type === 'run:start' && ids.push(jobId));

    for (const tenant of ['acme', 'zeta: ltd']) {
      const run = async () => queue.result(await queue.enqueue(undefined, { id: 'order-1' }));
      expect(await as(tenant, run)).toBe(tenant);
    }

    expect(ids).toEqual(['order-1', 'order-1']);
  });

  test('an old producer misses a scoped job, by any id', async () => {
    const place = newPlace();
    const { queue } = await startBilling(NEW, tenantOf, { ...place, idScope });
    const old = await startBilling(OLD, tenantOf, place);
    await as('acme', () => queue.enqueue(undefined, { id: 'order-1' }));

    for (const id of ['order-1', 'acme.order-1', 'scope-acme.order-1']) {
      expect([await old.queue.status(id), await old.queue.cancel(id)]).toEqual([undefined, false]);
    }
  });

  test("an old producer's job stays its tenant's, and no other's", async () => {
    const place = newPlace();
    const old = await startBilling(OLD, tenantOf, place);
    await as('acme', () => old.queue.enqueue(undefined, { id: 'order:1' }));
    const { queue } = await startBilling(NEW, tenantOf, { ...place, idScope, worker: {} });

    await as('acme', () => queue.enqueue(undefined, { id: 'order:1' }));

    expect(await as('acme', () => queue.result('order:1'))).toBe('acme');
    expect(await as('zeta', () => queue.status('order:1'))).toBeUndefined();
    expect(await withBullMQ(place, (bare) => bare.getJobs())).toHaveLength(1);
  });
});

describe('a settled reason', () => {
  async function resumed(first, second) {
    const place = newPlace();
    const { app, queue } = await startBilling(first, () => raise(), { ...place, worker: {} });
    await queue.enqueue(undefined, { id: 'job', attempts: 2, backoff: HOUR });
    await until(async () => (await queue.status('job')).state === 'delayed');
    await app.close();
    await withBullMQ(place, (bare) => bare.promoteJobs());
    const seen = ({ reason }) => [reason.constructor.name, reason.name, reason.message];
    return (await startBilling(second, seen, { ...place, worker: {} })).queue.result('job');
  }

  test('that either release saved is to the other what it always was to the old one', async () => {
    const before = await resumed(OLD, OLD);

    expect(before).toEqual(['Error', 'RangeError', 'no funds']);
    expect([await resumed(NEW, OLD), await resumed(OLD, NEW)]).toEqual([before, before]);
  });
});

test('an old producer refuses an output with an error in it, which a new one reads', async () => {
  const place = newPlace();
  const { queue } = await startBilling(NEW, (outcome) => outcome, { ...place, worker: {} });
  const old = await startBilling(OLD, tenantOf, place);

  const id = await old.queue.enqueue();

  expect(await errorOf(old.queue.result(id))).toMatchObject({ code: 'UNREADABLE_JOB' });
  expect((await queue.result(id)).reason).toBeInstanceOf(CardDeclined);
});
