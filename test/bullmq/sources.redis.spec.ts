import { describe, expect, test } from '@jest/globals';
import {
  allOf,
  each,
  firstOf,
  listOf,
  maybe,
  optional,
  resultOf,
  settled,
} from 'nestjs-typed-workflow';
import { A, B, flaky, HOUR, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';

const redis = useRedis();

/** Runs a job whose last step fails once. Gives what that step took in each attempt. */
async function resumed(steps, params: unknown[], options = {}) {
  const [calls, taken, connect] = [[] as string[], [] as unknown[][], flaky('done')];
  const counted = Object.entries(steps).map(([name, step]) => [
    name,
    { ...step, run: (...args) => (calls.push(name), step.run(...args)) },
  ]);
  const last = { params, run: (...args) => (taken.push(args), connect()) };
  const { run } = await placeOn(redis).start(
    { ...Object.fromEntries(counted), last },
    { output: (Steps) => resultOf(Steps, 'last'), checkpoints: true, ...options },
  );
  expect(await run('input' in options ? [1, 2, 3] : undefined, { attempts: 2 })).toBe('done');
  return { calls: calls.sort(), taken };
}

describe('a resumed job takes what its first attempt took, and runs no saved step', () => {
  test('by name, and through maybe, firstOf and allOf', async () => {
    const steps = {
      rows: { run: () => [{ id: 1 }] },
      nobody: { run: () => null },
      skipped: { params: ['nobody'], run: () => 'never' },
      fee: { returns: A, run: () => 1 },
      noFee: { returns: optional(A), run: () => undefined },
      tax: { returns: A, run: () => 2 },
      ids: { params: [each('rows')], run: ({ id }) => id },
    };

    const { calls, taken } = await resumed(steps, [
      'rows',
      maybe('nobody'),
      firstOf('skipped', 'rows'),
      allOf(A),
      allOf('ids'),
    ]);

    const expected = [[{ id: 1 }], undefined, [{ id: 1 }], [1, 2], [1]];
    expect(taken).toEqual([expected, expected]);
    expect(calls).toEqual(['fee', 'ids', 'noFee', 'nobody', 'rows', 'tax']);
  });

  test('through settled, where a failure is saved too', async () => {
    const error = Object.assign(new Error('no rates', { cause: 'timeout' }), { code: 'RATES' });
    const steps = { rates: { run: () => raise(error) }, stock: { run: () => 3 } };

    const { calls, taken } = await resumed(steps, [settled('rates'), settled('stock')]);

    expect(taken[1]).toMatchObject([
      { status: 'rejected', reason: { message: 'no rates', code: 'RATES', cause: 'timeout' } },
      { status: 'fulfilled', value: 3 },
    ]);
    expect(calls).toEqual(['rates', 'stock']);
  });

  test('through allOf(settled()), item by item', async () => {
    const send = { params: [each(In)], run: (n) => (n === 2 ? raise() : [n]) };

    const { calls, taken } = await resumed({ send }, [allOf(settled('send'))], {
      input: listOf(In),
    });

    expect(taken[1]).toMatchObject([
      [{ value: [1] }, { reason: { message: 'down' } }, { value: [3] }],
    ]);
    expect(calls).toHaveLength(3);
  });
});

test('a restored undo is given what its step took from its sources', async () => {
  const undone: unknown[] = [];
  const steps = {
    sender: { run: () => 'ann' },
    coupon: { run: () => undefined },
    rates: { run: () => raise() },
    charge: {
      params: ['sender', maybe('coupon'), settled('rates')],
      compensate: 'refund',
      run: () => 'paid',
    },
    refund: (...args) => undone.push(args),
    ship: { params: ['charge'], run: () => raise() },
  };
  const { run } = await placeOn(redis).start(steps, { checkpoints: true });

  await errorOf(run(undefined, { attempts: 2 }));

  expect(undone).toMatchObject([['paid', 'ann', undefined, { status: 'rejected' }]]);
});

describe('a change of sources is a change of the graph', () => {
  const base = { a: { run: () => 1 }, b: { run: () => 2 }, fee: { returns: B, run: () => 3 } };
  const all = { params: [maybe('a'), maybe('b'), allOf(B)] };

  async function outcomeAfter(before: object, after: object, more = {}) {
    const place = placeOn(redis, { checkpoints: true });
    const graph = (step: object, others: object, run: () => unknown) => ({
      ...base,
      ...others,
      all: { ...all, run() {} },
      changed: { ...step, run: () => 'changed' },
      last: { params: [maybe('changed')], returns: Out, run },
    });
    const first = await place.start(
      graph(before, {}, () => raise()),
      { output: Out },
    );
    await first.queue.enqueue(undefined, { id: 'job', attempts: 2, backoff: HOUR });
    await first.reaches('job', 'delayed');
    await first.app.close();
    await place.promote();
    const { queue } = await place.start(
      graph(after, more, () => 'resumed'),
      { output: Out },
    );
    return queue.result('job').catch(({ code }) => code);
  }

  test.each(
    [
      ['another name', { params: ['a'] }, { params: ['b'] }],
      ['maybe', { params: ['a'] }, { params: [maybe('a')] }],
      ['settled', { params: ['a'] }, { params: [settled('a')] }],
      ['the order in firstOf', { params: [firstOf('a', 'b')] }, { params: [firstOf('b', 'a')] }],
      ['after', {}, { after: ['a'] }],
      ['the value of "is"', { constraint: ['a', { is: 1 }] }, { constraint: ['a', { is: '1' }] }],
      ['one more producer for allOf', {}, {}, { tax: { returns: B, run: () => 4 } }],
    ].map(([name, before, after, more]) => [name, before, after, more ?? {}]),
  )('%s', async (_, before, after, more) => {
    expect(await outcomeAfter(before, after, more)).toBe('GRAPH_CHANGED');
  });

  test('but not the order of parameters, or of "after"', async () => {
    const step = (names: string[]) => ({ params: names, after: names });
    expect(await outcomeAfter(step(['a', 'b']), step(['b', 'a']))).toBe('resumed');
  });
});
