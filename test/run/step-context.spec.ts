import { inspect } from 'node:util';
import { expect, jest, test } from '@jest/globals';
import { handleAll, retry } from 'cockatiel';
import { each, listOf, StepContext } from 'nestjs-typed-workflow';
import { flush, watch } from '../support/async.js';
import { A, elapse, eventsOf, manual, throwing, useFakeClock, workflow } from './kit.js';

useFakeClock();
const error = new Error('no');

test('a context names its call, with the id that events carry, and prints nothing else', async () => {
  const step = { params: [StepContext], returns: A, run: (context) => context };
  const runner = workflow({ step }, { name: 'checkout', output: A });
  const events = eventsOf(runner);
  const context = await runner.run();
  expect(context).toBeInstanceOf(StepContext);
  expect({ ...context }).toEqual({
    workflow: 'checkout',
    step: 'Steps.step',
    runId: events[0].runId,
    attempt: 1,
    index: undefined,
  });
  expect(inspect(context, { depth: 9 }).length).toBeLessThan(200);
});

test('each run, step and item has a key of its own', async () => {
  const seen: StepContext[] = [];
  const step = { params: [each(A), StepContext], run: (_, context) => void seen.push(context) };
  for (const runner of [0, 1].map(() => workflow({ one: step, two: step }, { input: listOf(A) }))) {
    await Promise.all([runner.run(['a', 'a']), runner.run(['a', 'a'])]);
  }
  expect(seen.slice(0, 2).map(({ index }) => index)).toEqual([0, 1]);
  expect(new Set(seen.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(16);
  expect(seen[0].idempotencyKey).toMatch(/^[0-9a-f]{32}$/);
});

test('attempts of retry and of a policy count up, and share a key with the fallback', async () => {
  const seen: StepContext[] = [];
  const step = {
    params: [StepContext],
    policy: retry(handleAll, { maxAttempts: 1 }),
    retry: { attempts: 2, delay: 0 },
    fallback: (_, context) => void seen.push(context),
    run: (context) => (seen.push(context), Promise.reject(error)),
  };
  watch(workflow({ step }).run());
  await elapse(10);
  expect(seen.map(({ attempt }) => attempt)).toEqual([1, 2, 3, 4, 4]);
  expect(new Set(seen.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);
});

test("an undo has its call's key and index, its own attempts, and a signal that has not aborted", async () => {
  const seen: unknown[][] = [];
  const note = ({ idempotencyKey, index, attempt, signal }) =>
    seen.push([idempotencyKey, index, attempt, signal.aborted]);
  const steps = {
    charge: {
      params: [each(A), StepContext],
      compensate: { method: 'refund', retry: { attempts: 2, delay: 0 } },
      run: (_, context) => note(context),
    },
    fail: { run: throwing(error) },
    refund: (_result, _item, context) => note(context) === 2 && Promise.reject(error),
  };
  await expect(workflow(steps, { input: listOf(A) }).run(['a'])).rejects.toBe(error);
  expect(seen).toEqual([1, 1, 2].map((attempt) => [seen[0][0], 0, attempt, false]));
});

test("its signal is the attempt's, and is made only when it is read", async () => {
  const Real = AbortController;
  const made = jest.spyOn(globalThis, 'AbortController').mockImplementation(() => new Real());
  const { run, calls } = manual();
  const step = { params: [StepContext], timeout: 10, retry: { attempts: 2, delay: 0 }, run };
  const result = watch(workflow({ step }).run());
  await elapse(10);
  calls[1].resolve();
  await flush();
  expect([result.state, made.mock.calls.length]).toEqual(['resolved', 0]);
  expect(calls.map(({ args }) => args[0].signal.reason?.code)).toEqual(['TIMEOUT', undefined]);
});
