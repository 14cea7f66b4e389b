// Ways in which a job could end with an effect standing, and nobody told.
import { describe, expect, jest, test } from '@jest/globals';
import { Job } from 'bullmq';
import type { WorkflowContext } from 'nestjs-typed-workflow';
import { A, B, flaky, HOUR, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';
import { QUICK_RECOVERY } from './support/processes.js';

const redis = useRedis();

function checkout(ship: () => unknown) {
  const calls: string[] = [];
  const steps = {
    charge: { returns: A, compensate: 'refund', run: () => calls.push('charge') },
    refund: () => calls.push('refund'),
    ship: { params: [A], returns: Out, run: ship },
  };
  return { steps, calls };
}

describe('a job with saved steps, on a worker that cannot read it', () => {
  const context: WorkflowContext = { capture: () => 'acme', restore: (_tenant, run) => run() };
  const READS = { workflow: { context } };
  const cutOffWhileUndoing = (stalls: number) => ({
    'tw:verdict': JSON.stringify({ failure: { name: 'Error', message: 'no courier' }, stalls }),
    stc: 1,
  });

  async function charged() {
    const place = placeOn(redis, { checkpoints: true });
    const { steps, calls } = checkout(() => raise());
    const start = (options = {}) => place.start(steps, { output: Out, ...options });
    const { queue, reaches, app } = await start(READS);
    await queue.enqueue(undefined, { id: 'job', attempts: 2, backoff: HOUR });
    await reaches('job', 'delayed');
    await app.close();

    async function retry() {
      await place.retryByHand();
      return errorOf((await start(READS)).queue.result('job'));
    }
    return { place, start, retry, calls };
  }

  test('is not reported as cancelled until another has undone it', async () => {
    const { start, retry, calls } = await charged();
    const { queue, app } = await start();

    await queue.cancel('job');

    expect((await errorOf(queue.result('job'))).code).toBe('UNREADABLE_JOB');
    expect(await queue.status('job')).toMatchObject({ state: 'failed', steps: ['Steps.charge'] });
    await app.close();
    expect([(await retry()).code, calls]).toEqual(['CANCELLED', ['charge', 'refund']]);
  });

  // Release 0.1.0 notes the stall before it finds that it cannot read the job.
  test.each([0, 1])(
    'keeps the rest of an undoing for a retry (stalls noted: %i)',
    async (stalls) => {
      const { place, start, retry, calls } = await charged();
      await redis.client.hset(place.keyOf('job'), cutOffWhileUndoing(stalls));
      const { queue, app } = await start();

      await place.promote();

      expect((await errorOf(queue.result('job'))).code).toBe('UNREADABLE_JOB');
      await app.close();
      expect([(await retry()).message, calls]).toEqual(['no courier', ['charge', 'refund']]);
    },
  );

  test("keeps the steps that took its input, when the input's type has changed", async () => {
    const place = placeOn(redis, { checkpoints: { acrossChanges: true } });
    const [mail, ship] = [jest.fn(() => 'mailed'), flaky('sent')];
    const start = (input) =>
      place.start(
        {
          mail: { params: [input], returns: A, run: () => mail() },
          ship: { params: [A], returns: Out, run: ship },
        },
        { input, output: Out },
      );
    const before = await start(In);
    await before.queue.enqueue(1, { id: 'job', attempts: 2, backoff: HOUR });
    await before.reaches('job', 'delayed');
    await before.app.close();

    const changed = await start(B);
    await place.promote();
    expect((await errorOf(changed.queue.result('job'))).code).toBe('GRAPH_CHANGED');
    await changed.app.close();
    await place.retryByHand();

    expect(await (await start(In)).queue.result('job')).toBe('sent');
    expect(mail).toHaveBeenCalledTimes(1);
  });
});

test('a job whose completion Redis refuses does not fail, and completes later', async () => {
  const complete = jest.spyOn(Job.prototype, 'moveToCompleted');
  complete.mockRejectedValueOnce(new Error('BUSY Redis is busy running a script.'));
  const { steps, calls } = checkout(() => 'sent');
  const options = { output: Out, checkpoints: true, worker: QUICK_RECOVERY };
  const { run, warnings } = await placeOn(redis).start(steps, options);

  const result = await run().finally(() => complete.mockRestore());

  expect([result, calls]).toEqual(['sent', ['charge']]);
  expect(warnings('BUSY')).toHaveLength(1);
});

test.each(['name', 'message', 'code', 'cause', 'stack'])(
  'a job is undone after an error whose %s cannot be read',
  async (key) => {
    const error = Object.defineProperty(new Error('down'), key, { get: () => raise() });
    const { steps, calls } = checkout(() => raise(error));
    const { run } = await placeOn(redis).start(steps, { output: Out, checkpoints: true });

    await errorOf(run(undefined, { attempts: 2 }));

    expect(calls).toEqual(['charge', 'refund']);
  },
);
