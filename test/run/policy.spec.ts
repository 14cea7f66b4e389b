import { describe, expect, jest, test } from '@jest/globals';
import {
  BrokenCircuitError,
  bulkhead,
  BulkheadRejectedError,
  circuitBreaker,
  ConsecutiveBreaker,
  ConstantBackoff,
  fallback,
  handleAll,
  handleWhenResult,
  retry,
  TaskCancelledError,
  timeout,
  TimeoutStrategy,
  wrap,
} from 'cockatiel';
import { flush, watch } from '../support/async.js';
import { A, elapse, manual, perRunWorkflow, throwing, useFakeClock, workflow } from './kit.js';

useFakeClock();
const error = new Error('down');

const breaker = () =>
  circuitBreaker(handleAll, { halfOpenAfter: 1_000, breaker: new ConsecutiveBreaker(2) });
const retrying = (when = handleAll) =>
  retry(when, { maxAttempts: 2, backoff: new ConstantBackoff(100) });
const aggressive = () => timeout(100, TimeoutStrategy.Aggressive);

/** One step with a signal and a result, whose calls the test settles. */
function guarded(options, make = workflow) {
  const [{ run, calls }, undone] = [manual(), [] as unknown[]];
  const step = { params: [AbortSignal], returns: A, run, ...options };
  const runner = make({ step, undo: (result) => void undone.push(result) }, { output: A });
  return { calls, undone, start: (caller?) => watch(runner.run(undefined, caller)) };
}

test('any object with execute(fn, signal) is a policy, and is given the signal of the run', () => {
  const policy = { execute: jest.fn((fn) => fn()) };
  const [{ start, calls }, caller] = [guarded({ policy }), new AbortController()];
  start(caller);
  caller.abort('stop');
  expect(policy.execute.mock.contexts).toEqual([policy]);
  expect(policy.execute.mock.calls[0][1].reason).toBe('stop');
  expect(calls[0].signal.reason).toBe('stop');
});

test('a policy that throws fails the step', async () => {
  const result = guarded({ policy: { execute: throwing(error) } }).start();
  await flush();
  expect(result.error).toBe(error);
});

test('a policy that calls the step after it has answered is refused', async () => {
  let late;
  const { start, calls } = guarded({ policy: { execute: async (fn) => ((late = fn), 'early') } });
  start();
  await flush();
  await expect(late()).rejects.toMatchObject({ code: 'TIMEOUT' });
  expect(calls).toEqual([]);
});

describe('a circuit breaker', () => {
  test('opens across runs, spares the step, and closes again', async () => {
    const run = jest.fn(throwing(error));
    const runner = workflow({ step: { policy: breaker(), run } });

    await expect(runner.run()).rejects.toBe(error);
    await expect(runner.run()).rejects.toBe(error);
    await expect(runner.run()).rejects.toBeInstanceOf(BrokenCircuitError);
    expect(run).toHaveBeenCalledTimes(2);

    run.mockImplementation(() => {});
    await elapse(1_000);
    await expect(runner.run()).resolves.toBeUndefined();
  });

  test('is outside timeout, and inside retry and fallback', async () => {
    const { start, calls } = guarded({
      timeout: 50,
      policy: breaker(),
      retry: { attempts: 4, delay: 0 },
      fallback: (error) => error,
    });
    const result = start();
    await elapse(100);
    expect(calls).toHaveLength(2);
    expect(result.value).toBeInstanceOf(BrokenCircuitError);
  });
});

describe('a bulkhead', () => {
  test('bounds calls across runs, and time in its queue is not timed', async () => {
    const { start, calls } = guarded({ policy: bulkhead(1, 1), timeout: 100 });
    const [first, queued, refused] = [start(), start(), start()];
    await elapse(90);
    expect(calls).toHaveLength(1);
    expect(refused.error).toBeInstanceOf(BulkheadRejectedError);

    calls[0].resolve(1);
    await elapse(90);
    calls[1].resolve(2);
    await flush();
    expect([first.value, queued.value]).toEqual([1, 2]);
  });

  test('does not hold up the undo of a run that is aborted in its queue', async () => {
    const { start, calls } = guarded({ policy: bulkhead(1, 1), compensate: 'undo' });
    const caller = new AbortController();
    const [, queued] = [start(), start(caller)];
    caller.abort('stop');
    await flush();
    expect(queued.error).toBe('stop');

    calls[0].resolve(1);
    await flush();
    expect(calls).toHaveLength(1);
  });
});

describe("cockatiel's retry", () => {
  test('calls the step again', async () => {
    const { start, calls } = guarded({ policy: retrying() });
    const result = start();
    calls[0].reject(error);
    await elapse(100);
    calls[1].resolve('ok');
    await flush();
    expect(result.value).toBe('ok');
  });

  test('is not waited for after an abort, and does not reach the step again', async () => {
    const { start, calls } = guarded({ policy: retrying(), compensate: 'undo' });
    const caller = new AbortController();
    const result = start(caller);
    calls[0].reject(error);
    await flush();
    caller.abort('stop');
    await flush();
    expect(result.error).toBe('stop');
    await elapse(1_000);
    expect(calls).toHaveLength(1);
  });

  test('has a success undone if it turns the result down', async () => {
    const policy = retrying(handleWhenResult((result) => result === 'poor'));
    const { start, calls, undone } = guarded({ policy, compensate: 'undo' });
    const result = start();
    calls[0].resolve('poor');
    await elapse(100);
    calls[1].resolve('good');
    await flush();
    expect([result.value, undone]).toEqual(['good', ['poor']]);
  });
});

describe("cockatiel's timeout", () => {
  test('if cooperative, aborts the signal and takes what the step then gives', async () => {
    const policy = timeout(100, TimeoutStrategy.Cooperative);
    const { start, calls, undone } = guarded({ policy, compensate: 'undo' });
    const result = start();
    await elapse(100);
    expect([result.state, calls[0].signal.aborted]).toEqual(['pending', true]);
    calls[0].resolve('partial');
    await flush();
    expect([result.value, undone]).toEqual(['partial', []]);
  });

  test('if aggressive, fails the step at once, and a late success is undone', async () => {
    const options = { policy: aggressive(), timeout: 5_000, compensate: 'undo' };
    const { start, calls, undone } = guarded(options, perRunWorkflow);
    const result = start();
    await elapse(100);
    expect(result.error).toBeInstanceOf(TaskCancelledError);
    expect(jest.getTimerCount()).toBe(0);

    calls[0].resolve('late');
    await flush();
    expect(undone).toEqual(['late']);
  });

  test('inside its retry, has the attempt that it dropped undone', async () => {
    const policy = wrap(retrying(), aggressive());
    const { start, calls, undone } = guarded({ policy, compensate: 'undo' });
    const result = start();
    await elapse(200);
    calls[0].resolve('late');
    calls[1].resolve('in time');
    await flush();
    expect([result.value, undone]).toEqual(['in time', ['late']]);
  });

  test.each([
    ["the step's fallback", () => ({ policy: aggressive(), fallback: () => 'spare' })],
    ['its own fallback', () => ({ policy: wrap(fallback(handleAll, 'spare'), aggressive()) })],
  ])('has a success undone that ties with it and loses to %s', async (_, options) => {
    const { start, calls, undone } = guarded({ ...options(), compensate: 'undo' });
    const result = start();
    calls[0].signal.onabort = () => calls[0].resolve('tied');
    await elapse(100);
    expect([result.value, undone]).toEqual(['spare', ['tied']]);
  });
});

test('a policy may change the result, which does not undo the step', async () => {
  const policy = { execute: async (fn) => `${await fn()}!` };
  const { start, calls, undone } = guarded({ policy, compensate: 'undo' });
  const result = start();
  calls[0].resolve('ok');
  await flush();
  expect([result.value, undone]).toEqual(['ok!', []]);
});
