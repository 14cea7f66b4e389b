// `failedUndos` names the undos that still stand failed, and no others.
import { describe, expect, test } from '@jest/globals';
import { deferred, until } from '../support/async.js';
import { failing } from '../support/gateway.js';
import { raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';
import { calling, nestedOn } from './support/nested.js';

const redis = useRedis();

const paying = (tw, refund, options = {}) => ({
  charge: {
    params: [tw.StepContext],
    compensate: 'refund',
    run: ({ idempotencyKey }) => idempotencyKey,
    ...options,
  },
  refund,
});

const messagesOf = async (queue) =>
  (await queue.status('job')).failedUndos?.map(({ message }) => message);

describe.each([
  ['own', false, undefined],
  ['own', true, undefined],
  ['own', true, false],
  ['inner', false, false],
  ['inner', true, undefined],
])('the undo of an %s step (checkpoints: %s, idempotent: %s)', (where, checkpoints, idempotent) => {
  test('is named once with its last error, until a repeat succeeds', async () => {
    let calls = 0;
    const refund = () => ++calls <= 2 && raise(new Error(`refusal ${calls}`));
    const ship = failing();
    const pay = (tw) => paying(tw, refund, { idempotent });
    const { start, retryByHand } = nestedOn(redis, { checkpoints });
    const { run, queue } = await start((tw, runners) =>
      where === 'own'
        ? { job: { ...pay(tw), ship: { after: ['charge'], run: ship } } }
        : {
            job: { pay: calling(tw, runners, 'pay'), ship: { after: ['pay'], run: ship } },
            pay: pay(tw),
          },
    );

    await errorOf(run());
    expect(await messagesOf(queue)).toEqual(['refusal 1']);
    await retryByHand();
    await errorOf(queue.result('job'));
    expect(await messagesOf(queue)).toEqual(['refusal 2']);
    await retryByHand();
    await queue.result('job');
    expect(await queue.status('job')).not.toHaveProperty('failedUndos');
  });
});

test.each(['a', 'b', 'c'])(
  'of three failed undos, only %s is repeated with success',
  async (one) => {
    const tried = new Set();
    const stepsOf = (tw, name, after) => ({
      [name]: { ...paying(tw, undefined).charge, after, compensate: `undo${name}` },
      [`undo${name}`]: () => {
        if (name === one && tried.has(name)) return;
        tried.add(name);
        raise(new Error(`${name} "},{%]`));
      },
    });
    const { run, queue } = await nestedOn(redis).start((tw) => ({
      job: {
        ...stepsOf(tw, 'a', []),
        ...stepsOf(tw, 'b', ['a']),
        ...stepsOf(tw, 'c', ['b']),
        ship: { after: ['c'], run: () => raise() },
      },
    }));

    await errorOf(run({ attempts: 2 }));

    const others = ['a', 'b', 'c'].filter((name) => name !== one);
    expect((await messagesOf(queue)).sort()).toEqual(others.map((name) => `${name} "},{%]`));
  },
);

test('an undo that is not repeated stays named when that of a later effect succeeds', async () => {
  const { run, queue } = await nestedOn(redis).start((tw) => ({
    job: {
      ...paying(tw, failing(), { run: () => 'paid without a key' }),
      ship: { after: ['charge'], run: failing(2) },
    },
  }));

  await run({ attempts: 3 });

  expect(await messagesOf(queue)).toHaveLength(1);
});

test('of two effects with one key, undoing one does not hide the failure of the other', async () => {
  const [late, shipped] = [deferred(), deferred()];
  const refunds = [];
  let calls = 0;
  const refund = (id) => (refunds.push(id), id === 'late' && raise(new Error('refused')));
  const { run, queue } = await nestedOn(redis).start((tw) => ({
    job: {
      ...paying(tw, refund, {
        idempotent: false,
        timeout: 20,
        retry: { attempts: 2, delay: 1 },
        run: ({ idempotencyKey }) => (++calls === 1 ? late.promise : idempotencyKey),
      }),
      ship: { after: ['charge'], run: () => (late.resolve('late'), shipped.promise) },
    },
  }));

  const failed = errorOf(run());
  await until(() => refunds.length === 1);
  shipped.reject(new Error('no courier'));
  await failed;

  expect([refunds.length, await messagesOf(queue)]).toEqual([2, ['refused']]);
});
