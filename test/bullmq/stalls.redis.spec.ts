import { expect, test } from '@jest/globals';
import { A, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

/** A job that pays, and whose worker seems to die in each of the methods that `dying` names. */
async function stallingJob(dying: Set<string>, worker = {}) {
  const place = placeOn(redis);
  const calls: string[] = [];
  const method = (name: string) => async () => {
    calls.push(name);
    if (!dying.has(name)) return name;
    // To BullMQ, a job without a lock is one whose worker has died.
    await redis.client.del(`${place.keyOf('job')}:lock`);
    return name === 'ship' ? raise() : name;
  };
  const steps = {
    pay: { returns: A, compensate: 'refund', run: method('pay') },
    refund: method('refund'),
    ship: { params: [A], returns: Out, run: method('ship') },
  };
  const options = { output: Out, checkpoints: true, worker: { stalledInterval: 50, ...worker } };
  const { queue, logs } = await place.start(steps, options);
  await queue.enqueue(undefined, { id: 'job' });
  return {
    logs,
    /** The payments and refunds until the job has failed. */
    async untilStalled() {
      expect(await errorOf(queue.result('job'))).toMatchObject({ code: 'STALLED' });
      return calls.splice(0).filter((call) => call !== 'ship');
    },
    retry: (how?: object) =>
      withBullMQ(place, async (bare) => (await bare.getJob('id-job'))!.retry('failed', how)),
  };
}

test.each([
  [{}, undefined],
  [{ maxStalledCount: 0 }, { resetAttemptsMade: true, resetAttemptsStarted: true }],
  [{ maxStalledCount: 99, maxStartedAttempts: 1 }, { resetAttemptsStarted: true }],
])('a job that stalls after each retry by hand is undone each time (%j)', async (worker, how) => {
  const job = await stallingJob(new Set(['ship']), worker);

  for (let retries = 0; retries < 5; retries++) {
    if (retries > 0) await job.retry(how);
    expect(await job.untilStalled()).toEqual(['pay', 'refund']);
  }
});

test('an undoing that is given up is logged, and a retry by hand takes it up again', async () => {
  const dying = new Set(['ship', 'refund']);
  const job = await stallingJob(dying, { maxStalledCount: 99, maxStartedAttempts: 1 });
  expect(await job.untilStalled()).toEqual(['pay', 'refund', 'refund']);
  expect(job.logs.filter(({ message }) => message.includes('may still stand'))).toHaveLength(1);

  dying.clear();
  await job.retry();

  expect(await job.untilStalled()).toEqual(['refund']);
});
