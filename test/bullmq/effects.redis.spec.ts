// The rule for idempotency keys across the attempts of a job.
import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { DelayedError } from 'bullmq';
import { deferred, until } from '../support/async.js';
import { failing, Gateway } from '../support/gateway.js';
import { HOUR, raise } from './support/flow.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';
import { calling, nestedOn } from './support/nested.js';

const redis = useRedis();
let gateway: Gateway;
beforeEach(() => void (gateway = new Gateway()));

const paying = (tw, { answer = (id) => id, refunded = () => {}, ...options } = {}) => ({
  charge: {
    params: [tw.StepContext],
    compensate: 'refund',
    run: ({ idempotencyKey }) => answer(gateway.charge('order', idempotencyKey)),
    ...options,
  },
  refund: (id) => (gateway.refund(id.id ?? id), refunded()),
});

/** A job that pays, in its own step or two sub-workflows deep, and then ships. */
const order =
  (where: string, ship: () => unknown, pay = {}) =>
  (tw, runners) =>
    where === 'own'
      ? { job: { ...paying(tw, pay), ship: { after: ['charge'], run: ship } } }
      : {
          job: { pay: calling(tw, runners, 'middle'), ship: { after: ['pay'], run: ship } },
          middle: { pay: calling(tw, runners, 'pay') },
          pay: paying(tw, pay),
        };

describe.each([
  ['own', false],
  ['own', true],
  ['inner', false],
  ['inner', true],
])('an %s step (checkpoints: %s)', (where, checkpoints) => {
  async function started(ship, pay?) {
    const place = nestedOn(redis, { checkpoints });
    return { ...place, ...(await place.start(order(where, ship, pay))) };
  }

  test('has one live payment after a second attempt', async () => {
    const { run, warnings } = await started(failing());
    await run({ attempts: 2 });
    expect(gateway.ledger).toEqual(checkpoints ? ['order'] : ['order refunded', 'order']);
    expect(warnings('')).toEqual([]);
  });

  test('keeps its key if it threw, through attempts and a retry by hand', async () => {
    const { run, queue, retryByHand } = await started(() => {}, { answer: failing(2) });
    await errorOf(run({ attempts: 2 }));
    await retryByHand();
    await queue.result('job');
    expect([gateway.ledger, gateway.keys.length]).toEqual([['order'], 3]);
  });

  test('has a refund whose answer was lost repeated, and then pays anew', async () => {
    const { run, queue, retryByHand } = await started(failing(), { refunded: failing() });
    await errorOf(run());
    await retryByHand();
    await queue.result('job');
    expect([gateway.ledger, gateway.refundCalls]).toEqual([['order refunded', 'order'], 2]);
  });

  test('is not called while its refund goes on failing', async () => {
    const { run, failure, retryByHand } = await started(failing(), { refunded: () => raise() });
    await errorOf(run());
    await retryByHand();
    const { code, message } = await failure();
    expect([code, message]).toEqual(['UNDO_FAILED', expect.stringMatching(/^Steps.charge /)]);
    expect([gateway.keys.length, gateway.refundCalls]).toEqual([1, 2]);
  });

  test('has its refund recorded before that is called', async () => {
    let during: string[];
    const refunded = async () => void (during = Object.keys(await fields()));
    const { run, fields } = await started(() => raise(), { refunded });
    await errorOf(run());
    const undoing = (names) => names.filter((name) => name.includes(':undoing:'));
    expect([undoing(during).length, undoing(Object.keys(await fields()))]).toEqual([1, []]);
  });
});

describe.each(['own', 'inner'])('without checkpoints, the failed undo of an %s step', (where) => {
  test('fails the job for good if its values cannot be stored', async () => {
    const answer = (id) => ({ id, close() {} });
    const flows = order(where, failing(), { answer, refunded: failing() });
    const { run, queue } = await nestedOn(redis).start(flows);

    const error = await errorOf(run({ attempts: 5 }));

    expect(error).toMatchObject({
      code: 'UNSAVED_UNDO',
      message: expect.stringContaining('Steps.charge'),
    });
    const { attempts, failedUndos } = await queue.status('job');
    expect([attempts, failedUndos.at(-1).step, gateway.keys.length]).toEqual([
      2,
      'Steps.charge',
      1,
    ]);
  });

  test('is repeated by another worker even if the job has been cancelled', async () => {
    const place = nestedOn(redis);
    const flows = order(where, failing(), { refunded: failing() });
    await place.failOnce(flows);
    await (await place.start(flows, { worker: undefined })).queue.cancel('job');

    await place.start(flows);

    await until(() => gateway.refundCalls === 2);
    expect(gateway.keys).toHaveLength(1);
  });
});

test('the failed undo of a workflow that is not in the app is repeated when its step is reached', async () => {
  const [ship, refunded] = [failing(), failing()];
  const { run } = await nestedOn(redis).start((tw) => {
    const { charge, refund } = paying(tw, { refunded });
    class Steps {
      @tw.TwEntrypoint({ params: charge.params, returns: [], compensate: 'refund' })
      charge(context) {
        return charge.run(context);
      }
      refund(id) {
        refund(id);
      }
    }
    const pay = new tw.TwContainerBuilder().addComponents(Steps).build({ name: 'pay' });
    jest.spyOn(console, 'error').mockImplementationOnce(() => {});
    return { job: { pay: calling(tw, { pay }, 'pay'), ship: { after: ['pay'], run: ship } } };
  });

  await run({ attempts: 2 });

  expect([gateway.ledger, gateway.refundCalls]).toEqual([['order refunded', 'order'], 2]);
});

test('a step that moves its job leaves a payment to the attempt that has begun meanwhile', async () => {
  const place = nestedOn(redis);
  const shipped = deferred();
  let calls = 0;
  async function ship() {
    if (++calls > 1) return shipped.resolve();
    const token = await redis.client.get(`${place.key}:lock`);
    await withBullMQ(place, async (queue) => (await queue.getJob('id-job')).moveToWait(token));
    await shipped.promise;
    throw new DelayedError();
  }
  const flows = order('own', ship);
  const { run, warnings } = await place.start(flows, { worker: { concurrency: 2 } });

  await run();

  await until(() => warnings('was not undone').length > 0);
  expect(gateway.ledger).toEqual(['order']);
});

test.each([false, true])(
  'undoing a step renews what succeeded beneath it, on any worker (checkpoints: %s)',
  async (checkpoints) => {
    const place = nestedOn(redis, { checkpoints });
    const ship = failing(2);
    const sending = (tw, what, answer = (id) => id) => ({
      send: {
        params: [tw.StepContext],
        run: (c) => answer(gateway.charge(what, c.idempotencyKey)),
      },
    });
    const flows = (tw, runners) => ({
      job: {
        book: {
          params: [tw.StepContext],
          compensate: 'cancel',
          async run(parent) {
            await runners.lost.run(undefined, { parent }).catch(() => {});
            await runners.sent.run(undefined, { parent });
          },
        },
        cancel() {},
        ship: { after: ['book'], run: ship },
      },
      lost: sending(tw, 'lost', () => raise()),
      sent: sending(tw, 'sent'),
    });
    await place.failOnce(flows);
    const { queue, failure } = await place.start(flows);
    await failure();

    await place.retryByHand();

    await queue.result('job');
    expect(gateway.ledger).toEqual(['lost', 'sent', 'sent', ...(checkpoints ? [] : ['sent'])]);
  },
);

describe('a call that keeps its key after the undo of a step before it', () => {
  const flows = (ship) => (tw) => ({
    job: {
      hold: { compensate: 'release', run() {} },
      release() {},
      mail: { params: [tw.StepContext], after: ['hold'], run: (c) => c.idempotencyKey },
      ship: { after: ['mail'], run: ship },
    },
  });

  test.each([
    [false, 1],
    [true, 0],
  ])('in the next attempt (checkpoints: %s) is logged %i times', async (checkpoints, times) => {
    const { run, warnings } = await nestedOn(redis, { checkpoints }).start(flows(failing(2)));
    await run({ attempts: 3 });
    expect(warnings('"checkpoints"')).toHaveLength(times);
  });

  test('is logged after a retry by hand, also if an earlier attempt had saved it', async () => {
    const place = nestedOn(redis, { checkpoints: true });
    const { run, queue, warnings } = await place.start(flows(failing(2)));
    await errorOf(run({ attempts: 2 }));
    expect(warnings('"checkpoints"')).toEqual([]);

    await place.retryByHand();

    await queue.result('job');
    expect(warnings('"checkpoints"')).toHaveLength(1);
  });
});

test('a call that threw keeps its key when the step above it is undone in a later attempt', async () => {
  const [answer, ship] = [failing(), failing()];
  let attempts = 0;
  const { run } = await nestedOn(redis).start((tw, runners) => ({
    job: {
      book: {
        params: [tw.StepContext],
        compensate: 'cancel',
        run: (parent) =>
          ++attempts === 2 ? parent.idempotencyKey : runners.pay.run(undefined, { parent }),
      },
      cancel() {},
      ship: { after: ['book'], run: ship },
    },
    pay: paying(tw, { answer }),
  }));

  await run({ attempts: 3 });

  expect([gateway.ledger, gateway.keys.length]).toEqual([['order'], 2]);
});

test('a position that comes again with another input is logged by another worker', async () => {
  const place = nestedOn(redis);
  const flows = (name, ship) => (tw, runners) => ({
    job: { loop: calling(tw, runners, 'pay', name), ship: { after: ['loop'], run: ship } },
    pay: { charge: { params: [tw.In, tw.StepContext], run: (_, c) => c.idempotencyKey } },
  });
  await place.failOnce(flows('ann', () => raise()));

  const { queue, warnings } = await place.start(flows('bob', () => {}));

  await queue.result('job');
  expect(warnings('another input')).toHaveLength(1);
});

test('a job that keeps no trace of its attempts still pays anew after a retry by hand', async () => {
  const place = nestedOn(redis);
  const { run, queue } = await place.start(order('own', failing()));
  await errorOf(run({ stackTraceLimit: 0 }));

  const reset = { resetAttemptsMade: true, resetAttemptsStarted: true };
  await withBullMQ(place, async (other) => (await other.getJob('id-job')).retry('failed', reset));

  await queue.result('job');
  expect(gateway.ledger).toEqual(['order refunded', 'order']);
});

test('a completed job that looks new after a retry by hand sends no refunded key', async () => {
  const place = nestedOn(redis);
  const ship = failing();
  const { run, queue } = await place.start((tw, runners) => ({
    job: { order: calling(tw, runners, 'order', undefined, { retry: { attempts: 2, delay: 0 } }) },
    order: { ...paying(tw), ship: { after: ['charge'], run: ship } },
  }));
  await run();

  const reset = { resetAttemptsMade: true, resetAttemptsStarted: true };
  await withBullMQ(place, async (bull) => (await bull.getJob('id-job')).retry('completed', reset));

  await queue.result('job');
  const [refunded, live] = gateway.keys;
  expect(gateway.keys).toEqual([refunded, live, live]);
});

test.each([
  ['job', { attempts: 3 }, undefined],
  ['calling step', {}, { attempts: 3, delay: 0 }],
])('a refund renews a key that only an earlier attempt of the %s read', async (_, job, retry) => {
  const [answer, ship] = [failing(), failing()];
  let paid;
  const { run } = await nestedOn(redis).start((tw, runners) => ({
    job: { order: calling(tw, runners, 'order', undefined, { retry }) },
    order: {
      ...paying(tw, {
        run: (context) => paid ?? answer((paid = gateway.charge('order', context.idempotencyKey))),
        refunded: () => (paid = undefined),
      }),
      ship: { after: ['charge'], run: ship },
    },
  }));

  await run(job);

  expect(gateway.ledger).toEqual(['order refunded', 'order']);
});

test('a saved undo that outlasts its lock is called again with the same key', async () => {
  const place = nestedOn(redis, { checkpoints: true, worker: { stalledInterval: 20 } });
  const keys: string[] = [];
  async function refund(_, { idempotencyKey }) {
    if (keys.push(idempotencyKey) === 1) await redis.client.del(`${place.key}:lock`);
  }
  const { run } = await place.start((tw) => ({
    job: { ...paying(tw), refund, ship: { after: ['charge'], run: () => raise() } },
  }));

  await errorOf(run());

  expect(keys).toEqual([gateway.keys[0], gateway.keys[0]]);
});

describe('a late success whose worker closes before the job has ended', () => {
  async function leftBehind(again) {
    const place = nestedOn(redis);
    const answer = deferred();
    const late = { idempotent: true, timeout: 20, answer: (id) => answer.promise.then(() => id) };
    const first = await place.start(order('own', () => {}, late));
    await first.enqueue({ attempts: 2, backoff: HOUR });
    await until(async () => (await first.queue.status('job')).state === 'delayed');
    answer.resolve();
    await until(async () => 'tw:late:0:Steps.charge' in (await place.fields()));
    await first.app.close();

    const { queue } = await place.start(again);
    await withBullMQ(place, (other) => other.promoteJobs());
    await queue.result('job').catch(() => {});
    return [gateway.ledger, (await queue.status('job')).failedUndos];
  }

  test('is named if the job fails without getting it again', async () => {
    const named = { step: 'Steps.charge', method: 'refund', message: expect.any(String) };
    const again = order('own', () => {}, { answer: () => raise() });
    expect(await leftBehind(again)).toEqual([['order'], [named]]);
  });

  test.each([
    ['uses', () => {}, 'order'],
    ['undoes', () => raise(), 'order refunded'],
  ])('is not named if a later attempt %s it', async (_, ship, payment) => {
    expect(await leftBehind(order('own', ship))).toEqual([[payment], undefined]);
  });
});
