import { describe, expect, jest, test } from '@jest/globals';
import { Option, optional, TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';
import { Subject } from 'rxjs';
import { flush, watch } from '../support/async.js';
import {
  A,
  B,
  C,
  elapse,
  loggedErrors,
  manual,
  perRunWorkflow,
  throwing,
  useFakeClock,
  workflow,
} from './kit.js';

useFakeClock();
const error = new Error('declined');
const undoable = (run, options = {}) => ({ compensate: 'undo', run, ...options });

test('an undo gets the raw result, the parameters and a fresh signal, on the same instance', async () => {
  const raw = [Option.some('b'), null];
  const [run, undo] = [jest.fn(async () => raw), jest.fn()];
  const params = [A, AbortSignal, optional(A)];
  const runner = perRunWorkflow(
    {
      reserve: undoable(run, { params, returns: [optional(B), optional(C)] }),
      pay: { params: [B], run: throwing(error) },
      undo,
    },
    { input: A },
  );

  await expect(runner.run('a')).rejects.toBe(error);
  expect(undo.mock.calls).toEqual([[raw, 'a', expect.any(AbortSignal), Option.some('a')]]);
  expect([run.mock.calls[0][1].aborted, undo.mock.calls[0][2].aborted]).toEqual([true, false]);
  expect(undo.mock.contexts[0]).toBe(run.mock.contexts[0]);
});

test('a run that succeeds undoes nothing, and an undo counts as a use of the result', async () => {
  const undo = jest.fn();
  await workflow({ reserve: undoable(() => 1, { returns: A }), undo }).run();
  expect(undo).not.toHaveBeenCalled();
});

test('a static step is undone by a static method', async () => {
  class Steps {
    static undone: unknown[] = [];
    @TwEntrypoint({ compensate: 'release' })
    static reserve(): string {
      return 'seat';
    }
    static release(seat: string) {
      this.undone.push(seat);
    }
    @TwEntrypoint()
    static pay(_seat: string): void {
      throw error;
    }
  }
  await expect(new TwContainerBuilder().addComponents(Steps).build().run()).rejects.toBe(error);
  expect(Steps.undone).toEqual(['seat']);
});

test.each([
  ['fails', (call) => call.reject(error)],
  ['is cancelled', (call, caller) => (caller.abort(error), call.resolve())],
])('a run that %s waits, undoes latest first, disposes, and then rejects', async (_, stop) => {
  const [step, undo, dispose, caller] = [manual(), manual(), manual(), new AbortController()];
  const runner = perRunWorkflow({
    a: undoable(step.run),
    b: undoable(step.run),
    c: undoable(step.run),
    pay: { run: step.run },
    undo: undo.run,
    [Symbol.asyncDispose]: dispose.run,
  });
  const result = watch(runner.run(undefined, caller));
  const [a, b, c, pay] = step.calls;
  const undone = () => undo.calls.map(({ args }) => args[0]);

  c.resolve('c');
  a.resolve('a');
  stop(pay, caller);
  await flush();
  expect(undone()).toEqual([]);

  b.resolve('b');
  for (const expected of [['b'], ['b', 'a'], ['b', 'a', 'c']]) {
    await flush();
    expect([undone(), dispose.calls]).toEqual([expected, []]);
    undo.calls.at(-1)!.resolve();
  }
  await flush();
  expect(result.state).toBe('pending');
  dispose.calls[0].resolve();
  await flush();
  expect(result.error).toBe(error);
});

test('a step that failed, was skipped or fell back is not undone', async () => {
  const undo = jest.fn();
  const runner = workflow({
    none: undoable(() => null, { returns: optional(A) }),
    skipped: undoable(() => 'skipped', { params: [A] }),
    fellBack: undoable(throwing(error), { fallback: () => 'spare' }),
    failed: undoable(throwing(error)),
    undo,
  });
  await expect(runner.run()).rejects.toBe(error);
  expect(undo.mock.calls).toEqual([[null]]);
});

test('an undo that fails is logged, and the rest still run', async () => {
  const errors = loggedErrors();
  const undo = jest
    .fn()
    .mockImplementationOnce(throwing(new Error('thrown')))
    .mockImplementationOnce(() => Promise.reject('rejected'));
  const step = undoable(() => {});
  const steps = { a: step, b: step, c: step, pay: { run: throwing(error) }, undo };

  await expect(workflow(steps, { name: 'Shop' }).run()).rejects.toBe(error);
  expect(undo).toHaveBeenCalledTimes(3);
  expect(errors).toEqual([
    'Steps.c of workflow "Shop" could not be undone: thrown',
    'Steps.b of workflow "Shop" could not be undone: rejected',
  ]);
});

test('an undo that returns an Observable is waited for, though the run has aborted', async () => {
  const request = new Subject();
  const steps = { a: undoable(() => {}), pay: { run: throwing(error) }, undo: () => request };
  const result = watch(workflow(steps).run());
  await flush();
  expect([result.state, request.observed]).toEqual(['pending', true]);
  request.complete();
  await flush();
  expect(result.error).toBe(error);
});

test('steps are undone after OUTPUT_SKIPPED', async () => {
  const undo = jest.fn();
  const steps = { a: undoable(() => 'a'), find: { returns: optional(A), run() {} }, undo };
  const result = workflow(steps, { output: A }).run();
  await expect(result).rejects.toMatchObject({ code: 'OUTPUT_SKIPPED' });
  expect(undo.mock.calls).toEqual([['a']]);
});

describe('disposal', () => {
  test('that fails rejects the run, and has its steps undone', async () => {
    const undo = jest.fn();
    const steps = { a: undoable(() => 'a'), undo, [Symbol.dispose]: throwing(error) };
    await expect(perRunWorkflow(steps).run()).rejects.toBe(error);
    expect(undo.mock.calls).toEqual([['a']]);
  });

  test("that fails after a step's error is logged, and undoes nothing twice", async () => {
    const [undo, errors] = [jest.fn(), loggedErrors()];
    const runner = perRunWorkflow({
      a: undoable(() => 'a'),
      pay: { run: throwing(error) },
      undo,
      [Symbol.dispose]: throwing(new Error('stuck')),
    });
    await expect(runner.run()).rejects.toBe(error);
    expect(undo).toHaveBeenCalledTimes(1);
    expect(errors).toEqual([expect.stringContaining('could not be disposed: stuck')]);
  });

  test('is too late for an abort, which would leave the steps done and the run failed', async () => {
    const [undo, dispose, caller] = [jest.fn(), manual(), new AbortController()];
    const steps = { a: undoable(() => 'a', { returns: A }), undo };
    const runner = perRunWorkflow({ ...steps, [Symbol.asyncDispose]: dispose.run }, { output: A });
    const result = runner.run(undefined, caller);
    await flush();
    caller.abort();
    dispose.calls[0].resolve();
    expect(await result).toBe('a');
    expect(undo).not.toHaveBeenCalled();
  });
});

describe('an attempt that timed out', () => {
  function start(options = {}) {
    const [step, undo, dispose, caller] = [manual(), manual(), jest.fn(), new AbortController()];
    const reserve = undoable(step.run, { returns: A, timeout: 100, ...options });
    const runner = perRunWorkflow(
      { reserve, undo: undo.run, [Symbol.dispose]: dispose },
      { output: A },
    );
    const result = watch(runner.run(undefined, caller));
    return { attempts: step.calls, undos: undo.calls, dispose, caller, result };
  }

  async function expectUndoThenDisposal({ attempts, undos, dispose }) {
    expect(undos).toEqual([]);
    attempts[0].resolve('late');
    await flush();
    expect(undos.map(({ args }) => args)).toEqual([['late']]);
    expect(dispose).not.toHaveBeenCalled();
    undos[0].resolve();
    await flush();
    expect(dispose).toHaveBeenCalledTimes(1);
  }

  test('is not waited for: a late success is undone, and then its component disposed', async () => {
    const run = start();
    await elapse(100);
    expect(run.result.error).toMatchObject({ code: 'TIMEOUT' });
    await expectUndoThenDisposal(run);
  });

  test('is undone even when a retry made the run succeed', async () => {
    const run = start({ retry: { attempts: 2, delay: 0 } });
    await elapse(100);
    run.attempts[1].resolve('in time');
    await flush();
    expect(run.result.value).toBe('in time');
    await expectUndoThenDisposal(run);
  });

  test("bounds a cancelled run's wait for a step that ignores its signal", async () => {
    const run = start();
    run.caller.abort(error);
    await elapse(99);
    expect(run.result.state).toBe('pending');
    await elapse(1);
    expect(run.result.error).toBe(error);
    await expectUndoThenDisposal(run);
  });

  test('has nothing to undo if it fails later, and its component is disposed then', async () => {
    const { attempts, undos, dispose } = start();
    await elapse(100);
    expect(dispose).not.toHaveBeenCalled();
    attempts[0].reject(error);
    await flush();
    expect(undos).toEqual([]);
    expect(dispose).toHaveBeenCalledTimes(1);
  });
});
