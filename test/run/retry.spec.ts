import { describe, expect, jest, test } from '@jest/globals';
import { Option, optional, TwContainerBuilder } from 'nestjs-typed-workflow';
import { flush, watch } from '../support/async.js';
import {
  A,
  B,
  component,
  elapse,
  manual,
  singletons,
  throwing,
  useFakeClock,
  warnings,
  workflow,
} from './kit.js';

useFakeClock();
const error = new Error('down');

describe('retry', () => {
  test.each([1, 2, 5])('%i attempts count the first, and give the last error', async (attempts) => {
    let count = 0;
    const run = () => Promise.reject(`failure ${++count}`);
    const runner = workflow({ step: { retry: { attempts, delay: 0 }, run } });
    await expect(runner.run()).rejects.toBe(`failure ${attempts}`);
  });

  test('stops at the first success, and gives each attempt the same parameters', async () => {
    const run = jest.fn().mockImplementationOnce(throwing(error)).mockReturnValue('ok');
    const step = { params: [A], returns: B, retry: { attempts: 5, delay: 0 }, run };
    expect(await workflow({ step }, { input: A, output: B }).run(7)).toBe('ok');
    expect(run.mock.calls).toEqual([[7], [7]]);
  });

  const HIGHEST = 1 - 2 ** -53;
  test.each([
    [{}, HIGHEST, [100, 200, 400, 800]],
    [{}, 0, [50, 100, 200, 400]],
    [{}, 0.5, [75, 150, 300, 600]],
    [{ delay: 10, factor: 3 }, HIGHEST, [10, 30, 90, 270]],
    [{ delay: 10, factor: 1 }, HIGHEST, [10, 10, 10, 10]],
    [{ maxDelay: 250 }, HIGHEST, [100, 200, 250, 250]],
    [{ maxDelay: 40 }, HIGHEST, [40, 40, 40, 40]],
    [{ delay: 10_000 }, HIGHEST, [10_000, 20_000, 30_000, 30_000]],
    [{ delay: 60_000 }, HIGHEST, [60_000, 60_000, 60_000, 60_000]],
  ])('backoff for %j, with a jitter of %d, is %j', async (retry, random, waits) => {
    jest.spyOn(Math, 'random').mockReturnValue(random);
    const times: number[] = [];
    const run = () => (times.push(Date.now()), Promise.reject(error));
    watch(workflow({ step: { retry: { attempts: 5, ...retry }, run } }).run());

    await elapse(1_000_000);
    expect(times.slice(1).map((time, i) => time - times[i])).toEqual(waits);
  });

  test('retryIf is asked about each error, and can end it', async () => {
    const errors = ['busy', 'busy', 'refused', 'busy'];
    const retryIf = jest.fn((error) => error === 'busy');
    const run = () => Promise.reject(errors.shift());
    const runner = workflow({ step: { retry: { attempts: 9, delay: 0, retryIf }, run } });
    await expect(runner.run()).rejects.toBe('refused');
    expect(retryIf.mock.calls).toEqual([['busy'], ['busy'], ['refused']]);
  });

  test('an error from retryIf fails the step', async () => {
    const retry = { attempts: 2, retryIf: throwing('broken') };
    await expect(workflow({ step: { retry, run: throwing(error) } }).run()).rejects.toBe('broken');
  });

  test.each([{ attempts: 1 }, { attempts: 3, retryIf: () => false }])(
    'a sync failure that is not retried starts no other step: %j',
    async (retry) => {
      const run = jest.fn();
      const runner = workflow({ step: { retry, run: throwing(error) }, next: { run } });
      await expect(runner.run()).rejects.toBe(error);
      expect(run).not.toHaveBeenCalled();
    },
  );

  // With compensate the run waits for its steps, so a wait that went on would show.
  test.each([
    ['an abort', (_, caller) => caller.abort('stop')],
    ["another step's failure", (other) => other.reject('stop')],
  ])('%s ends the wait at once, and nothing is tried again', async (_, stop) => {
    const [run, other, caller] = [jest.fn(throwing(error)), manual(), new AbortController()];
    const runner = workflow({
      step: { retry: { attempts: 3, delay: 1_000 }, compensate: 'undo', run },
      other: { run: other.run },
      undo() {},
    });
    const result = watch(runner.run(undefined, caller));
    expect(jest.getTimerCount()).toBe(1);

    stop(other.calls[0], caller);
    other.calls[0].resolve();
    await flush();
    expect(result.error).toBe('stop');
    expect(jest.getTimerCount()).toBe(0);
    expect(run).toHaveBeenCalledTimes(1);
  });
});

describe('fallback', () => {
  test.each([
    ['sync', (value) => value],
    ['async', async (value) => value],
  ])('gives the result after the last attempt, %s', async (_, give) => {
    let count = 0;
    const fallback = jest.fn(() => give('spare'));
    const step = {
      params: [A, optional(A), AbortSignal],
      returns: B,
      retry: { attempts: 3, delay: 0 },
      fallback,
      run: () => Promise.reject(`failure ${++count}`),
    };
    expect(await workflow({ step }, { input: A, output: B }).run(7)).toBe('spare');
    expect(fallback.mock.calls).toEqual([
      ['failure 3', 7, Option.some(7), expect.any(AbortSignal)],
    ]);
  });

  test('with optional and null, a page survives its recommendations service', async () => {
    const runner = workflow(
      {
        recommend: { returns: optional(A), timeout: 50, fallback: () => null, run: manual().run },
        page: { params: [optional(A)], returns: B, run: ({ value }) => value ?? 'plain page' },
      },
      { output: B },
    );
    const result = watch(runner.run());
    await elapse(50);
    expect(result.value).toBe('plain page');
  });

  test('gets a signal that the timeout has not aborted', async () => {
    const fallback = (error, signal) => [error.code, signal.aborted];
    const step = { params: [AbortSignal], returns: A, timeout: 50, fallback, run: manual().run };
    const result = watch(workflow({ step }, { output: A }).run());
    await elapse(50);
    expect(result.value).toEqual(['TIMEOUT', false]);
  });

  test('that throws fails the run with its own error', async () => {
    const step = { fallback: throwing('worse'), run: throwing(error) };
    await expect(workflow({ step }).run()).rejects.toBe('worse');
  });

  test('has its result checked like any other', async () => {
    const step = { returns: A, fallback: () => null, run: throwing(error) };
    const result = workflow({ step }, { output: A }).run();
    await expect(result).rejects.toMatchObject({ code: 'INVALID_RESULT' });
  });

  test("never hides the run's own abort", async () => {
    const [{ run, calls }, fallback, caller] = [manual(), jest.fn(), new AbortController()];
    const runner = workflow({ step: { fallback, compensate: 'undo', run }, undo() {} });
    const result = runner.run(undefined, caller);
    caller.abort('stop');
    calls[0].reject('stop');
    await expect(result).rejects.toBe('stop');
    expect(fallback).not.toHaveBeenCalled();
  });
});

test('INVALID_RESULT is neither retried, nor caught by fallback, nor undone', async () => {
  const [run, fallback, undo] = [jest.fn(async () => null), jest.fn(), jest.fn()];
  const step = { returns: A, retry: { attempts: 3, delay: 0 }, fallback, compensate: 'undo', run };
  const result = workflow({ step, undo }, { output: A }).run();
  await expect(result).rejects.toMatchObject({ code: 'INVALID_RESULT' });
  expect([run, fallback, undo].map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0]);
});

test('a failure to make a component is neither retried nor caught by fallback', async () => {
  const [resolve, fallback] = [jest.fn(() => Promise.reject(error)), jest.fn()];
  const createScope = () => ({ resolve, dispose() {} });
  const runner = new TwContainerBuilder()
    .addComponents(component({ step: { retry: { attempts: 3, delay: 0 }, fallback, run() {} } }))
    .registerExternalDi({ ...singletons, isSingleton: () => false, createScope })
    .build();
  await expect(runner.run()).rejects.toBe(error);
  expect([resolve, fallback].map(({ mock }) => mock.calls.length)).toEqual([1, 0]);
});

describe('an async retryIf', () => {
  test.each([
    [true, 3],
    [false, 1],
  ])('that resolves to %p allows %i attempts', async (answer, attempts) => {
    const run = jest.fn(throwing('no'));
    const retry = { attempts: 3, delay: 0, retryIf: async () => answer };
    await expect(workflow({ step: { retry, run } }).run()).rejects.toBe('no');
    expect(run).toHaveBeenCalledTimes(attempts);
  });

  test('that rejects fails the step', async () => {
    const retry = { attempts: 3, retryIf: () => Promise.reject('broken') };
    await expect(workflow({ step: { retry, run: throwing('no') } }).run()).rejects.toBe('broken');
  });

  test('that answers after an abort starts no attempt', async () => {
    const [run, answer, caller] = [jest.fn(throwing('no')), manual(), new AbortController()];
    const retry = { attempts: 3, delay: 0, retryIf: answer.run };
    watch(workflow({ step: { retry, run } }).run(undefined, caller));
    caller.abort('stop');
    answer.calls[0].resolve(true);
    await flush();
    expect(run).toHaveBeenCalledTimes(1);
  });
});

test("a fallback that is a method's name has the component as this, and the same arguments", async () => {
  const steps = {
    load: { params: [A], returns: Number, fallback: 'spare', run: throwing('no') },
    spare(error, input) {
      return [this.prefix(), error, input];
    },
    prefix: () => 'own',
  };
  expect(await workflow(steps, { input: A, output: Number }).run(7)).toEqual(['own', 'no', 7]);
});

describe('the error that a fallback hides', () => {
  test('is logged once a minute for each step', async () => {
    const step = { run: throwing(new TypeError('rows.mapp is not a function')), fallback() {} };
    const runner = workflow({ first: step, second: step });
    for (const ms of [0, 59_999]) await elapse(ms).then(() => runner.run());
    expect(warnings).toEqual([
      expect.stringMatching(/^Steps.first .*rows\.mapp/),
      expect.stringMatching(/^Steps.second /),
    ]);
    await elapse(1).then(() => runner.run());
    expect(warnings).toHaveLength(4);
  });

  test('is not logged if the fallback throws it again', async () => {
    const step = { run: throwing('no'), fallback: (error) => Promise.reject(error) };
    await expect(workflow({ step }).run()).rejects.toBe('no');
    expect(warnings).toEqual([]);
  });
});
