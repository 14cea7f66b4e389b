import { describe, expect, jest, test } from '@jest/globals';
import { StepContext } from 'nestjs-typed-workflow';
import { JobRecords } from '../../lib/bullmq/redis/job-records.js';
import { deferred, until } from '../support/async.js';
import { A, flaky, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';

const redis = useRedis();

describe.each([true, false])(
  'a late answer from an earlier attempt (checkpoints: %s)',
  (checkpoints) => {
    /** The first `slow` charges time out, and give the payment `first` when `answer` resolves. */
    async function start({
      idempotent,
      fallback = undefined,
      slow = 1,
      again = () => ({ id: 'first' }),
      ship = () => 'sent',
    }) {
      const [refunds, answer] = [[] as string[], deferred()];
      let calls = 0;
      const steps = {
        charge: {
          returns: A,
          compensate: 'refund',
          timeout: 20,
          idempotent,
          fallback,
          run: () => (++calls <= slow ? answer.promise.then(() => ({ id: 'first' })) : again()),
        },
        refund: ({ id }) => refunds.push(id),
        ship: { params: [A], returns: Out, run: ship },
      };
      const started = await placeOn(redis).start(steps, { output: Out, checkpoints });
      return { ...started, refunds, answer, job: started.run(undefined, { attempts: 2 }) };
    }

    /** Answers, and waits until Redis has told `count` attempts whether to undo. */
    async function answerLate(answer, count = 1) {
      let asked = 0;
      const monitor = await redis.client.monitor();
      monitor.on(
        'monitor',
        (_, args) => args[0] === 'HMGET' && /^tw:used/.test(args.at(-1)) && asked++,
      );
      answer.resolve();
      await until(() => asked >= count);
      await redis.client.ping();
      monitor.disconnect();
    }

    test('is not refunded when the job completed with the same payment', async () => {
      const { job, answer, refunds, warnings } = await start({});
      await job;

      answer.resolve();

      await until(() => warnings('Set "idempotent: true"').length === 1);
      expect(refunds).toEqual([]);
    });

    test('is not refunded when it comes while the next attempt gets the same payment', async () => {
      const again = () => (answer.resolve(), { id: 'first' });
      const { job, answer, refunds, warnings } = await start({ again });

      await job;

      await until(() => warnings('Set "idempotent: true"').length === 1);
      expect(refunds).toEqual([]);
    });

    test('is logged when the job completed without getting it again', async () => {
      const options = { idempotent: true, again: raise, fallback: flaky('spare') };
      const { job, answer, refunds, warnings } = await start(options);
      await job;

      answer.resolve();

      await until(() => warnings('check whether it should stand').length === 1);
      expect(refunds).toEqual([]);
    });

    test.each([
      ['another payment', { again: () => ({ id: 'second' }) }],
      ['"idempotent: false"', { idempotent: false }],
    ])('is refunded when the job completed with %s', async (_, options) => {
      const { job, answer, refunds } = await start(options);
      await job;

      answer.resolve();

      await until(() => refunds.length > 0);
      expect(refunds).toEqual(['first']);
    });

    test.each([true, undefined])(
      'is not refunded again when the next attempt has (idempotent: %s)',
      async (idempotent) => {
        const { job, answer, refunds } = await start({ idempotent, ship: raise });
        await errorOf(job);

        await answerLate(answer);

        expect(refunds).toEqual(['first']);
      },
    );

    test('is refunded once when every attempt at an idempotent step was late', async () => {
      const { job, answer, refunds } = await start({ idempotent: true, slow: 2 });
      await errorOf(job);

      await answerLate(answer, 2);

      await until(() => refunds.length > 0);
      expect(refunds).toEqual(['first']);
    });
  },
);

describe('a late answer whose worker cannot read how the job stands', () => {
  /** Completes a job whose first charge timed out. That answers, and Redis refuses one read. */
  async function answerInOutage({ again, ...options }) {
    const [refunds, answer] = [[] as string[], deferred()];
    let calls = 0;
    const charge = ({ idempotencyKey: key }) =>
      ++calls === 1 ? answer.promise.then(() => key) : again(key);
    const steps = {
      charge: { params: [StepContext], compensate: 'refund', timeout: 20, run: charge, ...options },
      refund: (key) => refunds.push(key),
    };
    const { run, logs } = await placeOn(redis).start(steps);
    await run(undefined, { attempts: 2 });

    const reads = jest.spyOn(JobRecords.prototype, 'usedBy');
    reads.mockRejectedValueOnce(new Error('BUSY Redis is busy running a script.'));
    answer.resolve();
    const isAboutIt = ({ message }) => message.includes('succeeded too late');
    await until(() => refunds.length > 0 || logs.some(isAboutIt)).finally(() =>
      reads.mockRestore(),
    );
    return { refunds, message: logs.find(isAboutIt)?.message };
  }

  test('is not refunded when a later attempt has sent the same key', async () => {
    expect((await answerInOutage({ again: (key) => key })).refunds).toEqual([]);
  });

  test('is logged when the job has completed', async () => {
    const options = { idempotent: true, again: raise, fallback: flaky('spare') };
    expect((await answerInOutage(options)).message).toContain('check whether it should stand');
  });
});
