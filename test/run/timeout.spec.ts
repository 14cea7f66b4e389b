import { describe, expect, jest, test } from '@jest/globals';
import { TwContainerBuilder, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { Observable } from 'rxjs';
import { startApp } from '../support/app.js';
import { flush, watch } from '../support/async.js';
import { A, B, component, elapse, loggedErrors, manual, useFakeClock, workflow } from './kit.js';

useFakeClock();

describe("a step's timeout", () => {
  const timed = (run, options = {}) => ({ params: [AbortSignal], timeout: 100, run, ...options });

  test('aborts its signal and fails it with TIMEOUT, even if it ignores the signal', async () => {
    const { run, calls } = manual();
    const result = watch(workflow({ slow: timed(run) }, { name: 'Shop' }).run());

    await elapse(99);
    expect([result.state, calls[0].signal.aborted]).toEqual(['pending', false]);
    await elapse(1);
    expect(result.error).toMatchObject({
      name: 'WorkflowError',
      code: 'TIMEOUT',
      message: 'Steps.slow of workflow "Shop" took longer than its timeout of 100 ms.',
    });
    expect(calls[0].signal.reason).toBe(result.error);

    calls[0].reject(new Error('too late to matter, and handled'));
    await flush();
  });

  test('is per attempt: each has the whole time, and a signal of its own', async () => {
    const { run, calls } = manual();
    const slow = timed(run, { returns: A, retry: { attempts: 2, delay: 0 } });
    const result = watch(workflow({ slow }, { output: A }).run());

    await elapse(199);
    expect(calls.map(({ signal }) => signal.aborted)).toEqual([true, false]);
    calls[0].resolve('late');
    calls[1].resolve('in time');
    await flush();
    expect(result.value).toBe('in time');
  });

  test('starts when the step does, and aborts no other step', async () => {
    const [before, slow, other] = [manual(), manual(), manual()];
    const runner = workflow({
      before: { returns: A, run: before.run },
      slow: timed(slow.run, { when: [A], fallback() {} }),
      other: { params: [AbortSignal], run: other.run },
    });
    watch(runner.run());

    await elapse(500);
    before.calls[0].resolve(1);
    await elapse(99);
    expect(slow.calls[0].signal.aborted).toBe(false);
    await elapse(1);
    expect([slow.calls[0].signal.aborted, other.calls[0].signal.aborted]).toEqual([true, false]);
  });

  test('unsubscribes from an Observable', async () => {
    const teardown = jest.fn();
    const result = watch(workflow({ slow: timed(() => new Observable(() => teardown)) }).run());
    await elapse(100);
    expect(result.error).toMatchObject({ code: 'TIMEOUT' });
    expect(teardown).toHaveBeenCalledTimes(1);
  });

  test("passes on the run's abort", async () => {
    const [{ run, calls }, caller] = [manual(), new AbortController()];
    watch(workflow({ slow: timed(run) }).run(undefined, caller));
    caller.abort('gone');
    expect(calls[0].signal.reason).toBe('gone');
  });
});

describe("a workflow's timeout", () => {
  test('bounds the whole run, like an abort that no fallback or retry hides', async () => {
    const [first, second, fallback] = [manual(), manual(), jest.fn()];
    const retry = { attempts: 3, delay: 0 };
    const runner = workflow(
      {
        first: { returns: A, run: first.run },
        second: { params: [A, AbortSignal], retry, fallback, run: second.run },
      },
      { name: 'Shop', timeout: 100 },
    );
    const result = watch(runner.run());

    await elapse(60);
    first.calls[0].resolve(1);
    await elapse(39);
    expect(result.state).toBe('pending');
    await elapse(1);
    expect(result.error).toMatchObject({
      code: 'TIMEOUT',
      message: 'Workflow "Shop" took longer than its timeout of 100 ms.',
    });
    expect(second.calls[0].signal.reason).toBe(result.error);

    second.calls[0].reject(result.error);
    await flush();
    expect(second.calls).toHaveLength(1);
    expect(fallback).not.toHaveBeenCalled();
  });

  test('in a plan with compensate, waits for running steps and their undo', async () => {
    const [{ run, calls }, undo] = [manual(), jest.fn()];
    const slow = { params: [AbortSignal], compensate: 'undo', run };
    const result = watch(workflow({ slow, undo }, { timeout: 100 }).run());

    await elapse(10_000);
    expect([result.state, calls[0].signal.aborted]).toEqual(['pending', true]);
    calls[0].resolve();
    await flush();
    expect(undo).toHaveBeenCalledTimes(1);
    expect(result.error).toMatchObject({ code: 'TIMEOUT' });
  });

  test('bounds a background refresh too', async () => {
    const [{ run, calls }, errors] = [manual(), loggedErrors()];
    jest.spyOn(console, 'warn').mockImplementation((message) => void errors.push(message));
    const runner = new TwContainerBuilder()
      .addComponents(component({ load: { params: [A, AbortSignal], returns: B, run } }))
      .withCache({ ttl: 10_000, refreshAfter: 1_000 })
      .build({ input: A, output: B, timeout: 100 });
    watch(runner.run(1));
    await flush();
    calls[0].resolve('old');

    await elapse(1_000);
    expect(await runner.run(1)).toBe('old');
    await elapse(100);
    expect(calls[1].signal.reason).toMatchObject({ code: 'TIMEOUT' });
    expect(errors).toEqual([expect.stringContaining('timeout of 100 ms')]);
  });
});

test.each([
  ['succeeds', (call) => call.resolve()],
  ['fails', (call) => call.reject(new Error('no'))],
  ['is aborted', (_, caller) => caller.abort()],
])('no timer is left when the run %s', async (_, end) => {
  const [{ run, calls }, caller] = [manual(), new AbortController()];
  watch(workflow({ slow: { timeout: 100, run } }, { timeout: 200 }).run(undefined, caller));
  expect(jest.getTimerCount()).toBe(2);

  end(calls[0], caller);
  await flush();
  expect(jest.getTimerCount()).toBe(0);
});

describe('app.close()', () => {
  async function closeUnder(step, settings = {}) {
    const app = await startApp({
      imports: [TypedWorkflowModule.forFeature(settings)],
      providers: [component({ step })],
    });
    const result = watch(app.get(WorkflowRunner).run());
    await flush();
    await app.close();
    await flush();
    return result;
  }

  test.each([
    ["a step's timeout", { timeout: 100 }, {}],
    ["the workflow's timeout", {}, { timeout: 100 }],
    ['a backoff', { retry: { attempts: 2 }, run: () => Promise.reject(new Error('no')) }, {}],
    ['a signal', { params: [AbortSignal] }, {}],
    ['a subscription', { run: () => new Observable() }, {}],
  ])('fails a run that holds %s with CLOSED', async (_, options, settings) => {
    const result = await closeUnder({ run: manual().run, ...options }, settings);
    expect(result.error).toMatchObject({ code: 'CLOSED' });
    expect(jest.getTimerCount()).toBe(0);
  });

  test.each([false, true])(
    "cuts short an undo's wait for a step's timeout (aborted before: %p)",
    async (abortsFirst) => {
      const [{ run, calls }, undo, caller] = [manual(), jest.fn(), new AbortController()];
      const steps = {
        done: { compensate: 'undo', run: () => 'done' },
        slow: { compensate: 'undo', timeout: 3_600_000, run },
        undo,
      };
      const app = await startApp({
        imports: [TypedWorkflowModule.forFeature()],
        providers: [component(steps)],
      });
      const result = watch(app.get(WorkflowRunner).run(undefined, caller));
      if (abortsFirst) caller.abort({ code: 'GONE' });
      await app.close();
      await flush();
      expect(result.error).toMatchObject({ code: abortsFirst ? 'GONE' : 'CLOSED' });
      expect(jest.getTimerCount()).toBe(0);

      calls[0].resolve('late');
      await flush();
      expect(undo.mock.calls).toEqual([['done'], ['late']]);
    },
  );

  test('lets a run that holds nothing go on', async () => {
    const { run, calls } = manual();
    const result = await closeUnder({ run });
    calls[0].resolve();
    await flush();
    expect(result.state).toBe('resolved');
  });
});
