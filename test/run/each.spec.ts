import { describe, expect, jest, test } from '@jest/globals';
import { each, listOf, Option, optional } from 'nestjs-typed-workflow';
import { of } from 'rxjs';
import { flush, watch } from '../support/async.js';
import { A, B, C, elapse, manual, throwing, useFakeClock, workflow } from './kit.js';

useFakeClock();
const error = new Error('no');
const upTo = (length) => Array.from({ length }, (_, i) => i);

/** A workflow from a list of A to a list of B. */
function mapping(run, options = {}, members = {}) {
  const step = { params: [each(A)], returns: B, run, ...options };
  return workflow({ step, ...members }, { input: listOf(A), output: listOf(B) });
}

test('a step is called once per item, with its other parameters shared', async () => {
  const run = jest.fn((_, a) => of(a * 10));
  const step = { params: [C, each(A), AbortSignal], returns: B, run };
  const runner = workflow({ step }, { input: [listOf(A), C], output: listOf(B) });

  expect(await runner.run([[1, 2], 'shared'])).toEqual([10, 20]);
  expect(run.mock.calls).toEqual([1, 2].map((a) => ['shared', a, expect.any(AbortSignal)]));
});

test("results are in the items' order, not in that of their ends", async () => {
  const { run, calls } = manual();
  const result = mapping(run).run(upTo(3));
  for (const item of [2, 0, 1]) calls[item].resolve(`result ${item}`);
  expect(await result).toEqual(['result 0', 'result 1', 'result 2']);
});

test('with optional, the nones are left out, and falsy values are not', async () => {
  const offers = [0, null, Option.some('x'), Option.none(), false, undefined, ''];
  const runner = mapping((i) => offers[i], { returns: optional(B) });
  expect(await runner.run(upTo(offers.length))).toEqual([0, 'x', false, '']);
});

test('a tuple gives a list for each member', async () => {
  const step = { params: [each(A)], returns: [B, optional(C)], run: (a) => [a, a % 2 || null] };
  const runner = workflow({ step }, { input: listOf(A), output: [listOf(B), listOf(C)] });
  expect(await runner.run([1, 2])).toEqual([[1, 2], [1]]);
});

test('an empty list gives an empty list, and a list that is none skips the step', async () => {
  const run = jest.fn();
  const step = { params: [each(A)], returns: B, run };
  const runner = workflow({ step }, { input: optional(listOf(A)), output: optional(listOf(B)) });
  expect(await runner.run([])).toEqual(Option.some([]));
  expect(await runner.run(null)).toEqual(Option.none());
  expect(run).not.toHaveBeenCalled();
});

test('a list that changes meanwhile is taken as it was', async () => {
  const list = upTo(3);
  const runner = mapping(async (a) => (list.pop(), a), { concurrency: 1 });
  expect(await runner.run(list)).toEqual([0, 1, 2]);
});

test('what is no array is refused, and so is an item with no result', async () => {
  await expect(mapping((a) => a).run('abc')).rejects.toMatchObject({
    code: 'INVALID_INPUT',
    message: expect.stringContaining('listOf(A), which must be an array'),
  });
  await expect(mapping((a) => a).run([1, null])).rejects.toMatchObject({ code: 'INVALID_RESULT' });
});

test.each([
  [undefined, 16],
  [3, 3],
])('a concurrency of %p keeps %i calls in flight', async (concurrency, limit) => {
  const { run, calls } = manual();
  watch(mapping(run, { concurrency }).run(upTo(40)));
  expect(calls).toHaveLength(limit);
  calls[1].resolve(1);
  await flush();
  expect(calls).toHaveLength(limit + 1);
});

test("under the workflow's concurrency, all items together count as one step", () => {
  const [{ run, calls }, other] = [manual(), jest.fn()];
  const steps = { step: { params: [each(A)], run }, other: { run: other } };
  watch(workflow(steps, { input: listOf(A), concurrency: 1 }).run(upTo(3)));
  expect(calls).toHaveLength(3);
  expect(other).not.toHaveBeenCalled();
});

test.each([
  ['sync', (a) => a + 1, {}],
  ['async', async (a) => a + 1, {}],
  ['mixed', (a) => (a % 1_000 ? a + 1 : Promise.resolve(a + 1)), { concurrency: 1 }],
  ['async, all at once', async (a) => a + 1, { concurrency: Infinity }],
])('100,000 items: %s', async (_, run, options) => {
  const results = await mapping(run, options).run(upTo(100_000));
  expect(results).toHaveLength(100_000);
  expect(results.findIndex((result, i) => result !== i + 1)).toBe(-1);
});

describe('the first failure', () => {
  test('rejects at once, aborts the calls in flight and starts no more', async () => {
    const { run, calls } = manual();
    const runner = mapping(run, { params: [each(A), AbortSignal], concurrency: 3 });
    const result = watch(runner.run(upTo(10)));

    calls[1].reject(error);
    await flush();
    expect([result.error, calls[0].signal.reason]).toEqual([error, error]);
    calls[0].resolve(1);
    calls[2].reject(new Error('later, and handled'));
    await flush();
    expect(calls).toHaveLength(3);
  });

  test.each([{}, { retry: { attempts: 3, retryIf: () => false } }])(
    'starts no more if it is sync, with %j',
    async (options) => {
      const run = jest.fn(throwing(error));
      await expect(mapping(run, options).run(upTo(10))).rejects.toBe(error);
      expect(run).toHaveBeenCalledTimes(1);
    },
  );

  test('may be that of the run', async () => {
    const [{ run, calls }, caller] = [manual(), new AbortController()];
    const result = watch(mapping(run, { concurrency: 1 }).run(upTo(3), caller));
    caller.abort(error);
    calls[0].resolve(1);
    await flush();
    expect([result.error, calls.length]).toEqual([error, 1]);
  });
});

describe('per item', () => {
  test('timeout, retry and fallback apply', async () => {
    const tried: string[] = [];
    const run = (item) => {
      tried.push(item);
      if (item === 'hangs') return new Promise(() => {});
      return item === 'flaky' && tried.length < 3 ? Promise.reject(error) : item;
    };
    const runner = mapping(run, {
      concurrency: 1,
      timeout: 100,
      retry: { attempts: 2, delay: 0 },
      fallback: (error, item) => `${item}: ${error.code}`,
    });
    const result = watch(runner.run(['fine', 'flaky', 'hangs', 'last']));

    await elapse(200);
    expect(result.value).toEqual(['fine', 'flaky', 'hangs: TIMEOUT', 'last']);
    expect(tried).toEqual(['fine', 'flaky', 'flaky', 'hangs', 'hangs', 'last']);
  });

  test('a policy applies', async () => {
    const policy = { execute: jest.fn((fn) => fn()) };
    expect(await mapping((a) => a, { policy }).run([1, 2])).toEqual([1, 2]);
    expect(policy.execute).toHaveBeenCalledTimes(2);
  });

  test('undo applies, also to those in flight at the failure', async () => {
    const [{ run, calls }, undo] = [manual(), jest.fn()];
    const result = mapping(run, { compensate: 'undo' }, { undo }).run(['a', 'b', 'c']);
    calls[2].resolve('C');
    calls[1].reject(error);
    await flush();
    calls[0].resolve('A');

    await expect(result).rejects.toBe(error);
    expect(undo.mock.calls).toEqual([
      ['A', 'a'],
      ['C', 'c'],
    ]);
  });
});
