import { getEventListeners } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { flush, watch } from '../support/async.js';
import { A, manual, perRunWorkflow, throwing, workflow } from './kit.js';

const error = new Error('first');

describe("a step's error", () => {
  test.each([new NotFoundException(), 'text', 0, null, undefined])(
    'rejects the run unchanged, and is never thrown: %p',
    async (thrown) => {
      for (const run of [throwing(thrown), () => Promise.reject(thrown)]) {
        const result = workflow({ step: { run } }).run();
        expect(result).toBeInstanceOf(Promise);
        await expect(result).rejects.toBe(thrown);
      }
    },
  );

  test('rejects at once, aborts running steps and starts no more', async () => {
    const [slow, failing, later] = [manual(), manual(), jest.fn()];
    const runner = workflow({
      slow: { params: [AbortSignal], returns: A, run: slow.run },
      failing: { run: failing.run },
      later: { params: [A], run: later },
    });
    const result = watch(runner.run());

    failing.calls[0].reject(error);
    await flush();
    expect(result).toEqual({ state: 'rejected', error });
    expect(slow.calls[0].signal.reason).toBe(error);

    slow.calls[0].resolve(1);
    await flush();
    expect(later).not.toHaveBeenCalled();
  });

  test('if sync, keeps steps that were ready from starting', async () => {
    const ready = jest.fn();
    const runner = workflow({ failing: { run: throwing(error) }, ready: { run: ready } });
    await expect(runner.run()).rejects.toBe(error);
    expect(ready).not.toHaveBeenCalled();
  });

  // Jest fails a test that leaves a rejection unhandled.
  test('wins over later ones, which are all handled', async () => {
    const step = manual();
    const { run } = step;
    const result = watch(workflow({ a: { run }, b: { run }, c: { run } }).run());

    step.calls[1].reject(error);
    step.calls[0].reject(new Error('second'));
    await flush();
    step.calls[2].reject(new Error('third'));
    await flush();
    expect(result.error).toBe(error);
  });
});

describe("the caller's signal", () => {
  test('rejects the run with its reason, while a running step goes on to its end', async () => {
    const [step, later, caller] = [manual(), jest.fn(), new AbortController()];
    let ended = false;
    const run = (signal) => step.run(signal).then(() => (ended = true));
    const runner = workflow({
      slow: { params: [AbortSignal], returns: A, run },
      later: { params: [A], run: later },
    });
    const result = watch(runner.run(undefined, { signal: caller.signal }));
    expect(step.calls[0].signal.aborted).toBe(false);

    caller.abort(error);
    expect(step.calls[0].signal.reason).toBe(error);
    await flush();
    expect(result.error).toBe(error);

    step.calls[0].resolve();
    await flush();
    expect(ended).toBe(true);
    expect(later).not.toHaveBeenCalled();
  });

  test('starts no step if it has aborted already', async () => {
    const run = jest.fn();
    const result = workflow({ step: { run } }).run(undefined, { signal: AbortSignal.abort(error) });
    await expect(result).rejects.toBe(error);
    expect(run).not.toHaveBeenCalled();
  });

  test('may be aborted from inside a sync step', async () => {
    const [caller, next] = [new AbortController(), jest.fn()];
    const runner = workflow({ first: { run: () => caller.abort(error) }, next: { run: next } });
    await expect(runner.run(undefined, caller)).rejects.toBe(error);
    expect(next).not.toHaveBeenCalled();
  });

  test('keeps a step from starting while its component is being made', async () => {
    const [caller, run] = [new AbortController(), jest.fn()];
    const runner = perRunWorkflow({
      // A thenable instance stands for a container that makes components asynchronously.
      then: (resolve) => resolve({ step: run }),
      step: { run },
    });
    const result = runner.run(undefined, caller);
    caller.abort(error);
    await expect(result).rejects.toBe(error);
    await flush();
    expect(run).not.toHaveBeenCalled();
  });

  test("is not aborted by a step's error", async () => {
    const { signal } = new AbortController();
    const runner = workflow({ step: { params: [AbortSignal], run: throwing(error) } });
    await expect(runner.run(undefined, { signal })).rejects.toBe(error);
    expect(signal.aborted).toBe(false);
  });

  test('is left with no listener, however its runs end', async () => {
    const [step, caller] = [manual(), new AbortController()];
    const runner = workflow({ step: { run: step.run } });
    const listeners = () => getEventListeners(caller.signal, 'abort').length;
    const runs = Array.from({ length: 20 }, () => watch(runner.run(undefined, caller)));
    // More than ten would make Node warn of a leak.
    expect(listeners()).toBe(1);

    step.calls.forEach((call, i) => (i % 2 ? call.resolve() : call.reject(error)));
    await flush();
    expect(listeners()).toBe(0);

    runs.push(watch(runner.run(undefined, caller)), watch(runner.run(undefined, caller)));
    caller.abort('stop');
    await flush();
    expect(listeners()).toBe(0);
    expect(runs.filter((run) => run.error === 'stop')).toHaveLength(2);
  });

  test('does nothing to a run that is over', async () => {
    const [run, caller] = [jest.fn(), new AbortController()];
    await workflow({ step: { params: [AbortSignal], run } }).run(undefined, caller);
    caller.abort();
    expect(run.mock.calls[0][0].aborted).toBe(false);
  });
});

test("all steps of a run get one signal, with no producer and no caller's", async () => {
  const run = jest.fn();
  const runner = workflow(
    { first: { params: [AbortSignal, A], run }, second: { params: [A, AbortSignal], run } },
    { input: A },
  );
  await runner.run(1);
  const [[signal, a], [again, same]] = run.mock.calls;
  expect(signal).toBeInstanceOf(AbortSignal);
  expect(same).toBe(signal);
  expect([a, again]).toEqual([1, 1]);
});
