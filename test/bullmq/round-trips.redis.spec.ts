import { describe, expect, test } from '@jest/globals';
import { each, listOf } from 'nestjs-typed-workflow';
import { deferred, until } from '../support/async.js';
import { A, B, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();
const CHECKPOINTS = { output: Out, checkpoints: true };

function checkout(receipt: () => unknown) {
  const calls: string[] = [];
  const steps = {
    // First, so that it is last only in time.
    receipt: { params: [A], returns: Out, run: () => (calls.push('receipt'), receipt()) },
    charge: { returns: A, compensate: 'refund', run: () => calls.push('charge') },
    refund: () => calls.push('refund'),
  };
  return { steps, calls };
}

describe('a last step that does not wait', () => {
  test('ends its run without the reply to its checkpoint, which is still saved', async () => {
    const place = placeOn(redis);
    const { steps } = checkout(() => (redis.server.freeze(), 'printed'));
    const { queue, runner } = await place.start(steps, CHECKPOINTS);
    const ended = deferred();
    runner.events$.subscribe(({ type }) => type === 'run:end' && ended.resolve());

    const enqueued = queue.enqueue(undefined, { id: 'job' });
    await ended.promise;
    redis.server.thaw();

    expect(await queue.result(await enqueued)).toBe('printed');
    expect(await redis.client.hexists(place.keyOf('job'), 'tw:step:Steps.receipt')).toBe(1);
  });

  test('does not run again when its attempt fails after it', async () => {
    const { steps, calls } = checkout(() => 'printed');
    let attempts = 0;
    const context = { restore: (_, run) => run().then(() => ++attempts > 1 || raise()) };
    const { run } = await placeOn(redis).start(steps, { ...CHECKPOINTS, workflow: { context } });

    expect(await run(undefined, { attempts: 2 })).toBe('printed');
    expect([attempts, calls]).toEqual([2, ['charge', 'receipt']]);
  });
});

test('a last step that waits learns of a cancellation at its checkpoint', async () => {
  const { steps, calls } = checkout(() => queue.cancel('job'));
  const { run, queue } = await placeOn(redis).start(steps, CHECKPOINTS);

  expect((await errorOf(run(undefined, { id: 'job' }))).code).toBe('CANCELLED');
  expect(calls).toEqual(['charge', 'receipt', 'refund']);
});

test('items that end together are all saved, with one check of the lock', async () => {
  const place = placeOn(redis);
  const items = Array.from({ length: 1_200 }, (_, i) => i);
  const steps = {
    list: { returns: listOf(A), run: () => items },
    copy: { params: [each(A)], returns: B, concurrency: items.length, run: (item) => item },
  };
  const { queue } = await place.start(steps, { output: listOf(B), checkpoints: true });
  await redis.client.config('RESETSTAT');

  await queue.enqueue(undefined, { id: 'job' });
  await until(() => redis.client.hexists(place.keyOf('job'), 'finishedOn'));

  const fields = await redis.client.hkeys(place.keyOf('job'));
  expect(fields.filter((field) => field.startsWith('tw:item:'))).toHaveLength(items.length);
  const [, lockChecks] = /cmdstat_get:calls=(\d+)/.exec(await redis.client.info('commandstats'))!;
  // Reports of progress check it too, twice a second.
  expect(Number(lockChecks)).toBeLessThan(200);
});

test('a new job is not read before its first step', async () => {
  const reads = async () => /cmdstat_hkeys/.test(await redis.client.info('commandstats'));
  const { run } = await placeOn(redis).start({ look: { returns: Out, run: reads } }, CHECKPOINTS);
  await redis.client.config('RESETSTAT');

  expect(await run()).toBe(false);
});

test('a job that looks new is still read, since it may have checkpoints', async () => {
  const place = placeOn(redis);
  const { steps, calls } = checkout(() => 'printed');
  const { run, queue } = await place.start(steps, CHECKPOINTS);
  await run(undefined, { id: 'job' });

  const reset = { resetAttemptsMade: true, resetAttemptsStarted: true };
  await withBullMQ(place, async (bull) => (await bull.getJob('id-job')).retry('completed', reset));

  expect([await queue.result('job'), calls]).toEqual(['printed', ['charge', 'receipt']]);
});
