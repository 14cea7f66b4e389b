import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { timeout, TimeoutStrategy } from 'cockatiel';
import {
  each,
  listOf,
  StepContext,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { NEVER } from 'rxjs';
import { startApp } from '../support/app.js';
import { flush, watch } from '../support/async.js';
import {
  A,
  component,
  elapse,
  manual,
  perRunWorkflow,
  useFakeClock,
  warnings,
  workflow,
} from './kit.js';

useFakeClock();
const error = new Error('declined');
const failing = { run: () => Promise.reject(error) };

describe('with waitForSteps', () => {
  test.each([
    ['a step', { failing }, {}, error],
    ["the caller's signal", {}, {}, 'stop'],
    ["the workflow's timeout", {}, { timeout: 10 }, expect.objectContaining({ code: 'TIMEOUT' })],
  ])('a run failed by %s aborts at once, and rejects last', async (_, steps, settings, reason) => {
    const [{ run, calls }, caller] = [manual(), new AbortController()];
    const write = { params: [AbortSignal], run };
    const runner = workflow({ write, ...steps }, { waitForSteps: true, ...settings });
    const result = watch(runner.run(undefined, caller));
    await elapse(10);
    caller.abort('stop');
    await elapse(1_000_000);
    expect([result.state, calls[0].signal.reason]).toEqual(['pending', reason]);

    calls[0].reject(new Error('later'));
    await flush();
    expect([result.error, warnings]).toEqual([reason, []]);
  });

  test('a failed run waits for the items in flight, and starts no more', async () => {
    const { run, calls } = manual();
    const item = { params: [each(A)], concurrency: 2, run };
    const runner = workflow({ item }, { input: listOf(A), waitForSteps: true });
    const result = watch(runner.run([1, 2, 3]));
    calls[0].reject(error);
    await flush();
    expect(result.state).toBe('pending');
    calls[1].resolve();
    await flush();
    expect([result.error, calls.length]).toEqual([error, 2]);
  });

  test.each([
    ['its timeout', () => ({ timeout: 10 }), 'rejected'],
    ['its policy', () => ({ policy: timeout(10, TimeoutStrategy.Aggressive) }), 'rejected'],
    ['its timeout, for a fallback', () => ({ timeout: 10, fallback() {} }), 'resolved'],
  ])('a run waits for an attempt abandoned by %s', async (_, options, state) => {
    const { run, calls } = manual();
    const result = watch(workflow({ write: { ...options(), run } }, { waitForSteps: true }).run());
    await elapse(1_000);
    expect(result.state).toBe('pending');
    calls[0].resolve();
    await flush();
    expect(result.state).toBe(state);
  });

  test("a run that has succeeded waits for a late success's undo, and ignores an abort", async () => {
    const [write, undo, caller] = [manual(), manual(), new AbortController()];
    const step = { returns: A, timeout: 10, fallback: () => 0, compensate: 'undo', run: write.run };
    const runner = workflow({ step, undo: undo.run }, { output: A, waitForSteps: true });
    const result = watch(runner.run(undefined, caller));
    await elapse(10);
    caller.abort('stop');
    write.calls[0].resolve('late');
    await flush();
    expect(result.state).toBe('pending');
    undo.calls[0].resolve();
    await flush();
    expect(result.value).toBe(0);
  });
});

describe('with a number', () => {
  test('the wait is bounded from the failure on, and the steps that outlast it are logged', async () => {
    const [fails, quick] = [manual(), manual()];
    const steps = {
      fails: { run: fails.run },
      quick: { run: quick.run },
      slow: { run: manual().run },
      abandoned: { timeout: 10, fallback() {}, run: manual().run },
    };
    const result = watch(workflow(steps, { waitForSteps: 100 }).run());
    await elapse(500);
    fails.calls[0].reject(error);
    await elapse(99);
    quick.calls[0].resolve();
    expect(result.state).toBe('pending');
    await elapse(1);
    expect(result.error).toBe(error);
    expect(warnings.at(-1)).toMatch(
      /100 ms.*2 steps still running: Steps.slow, Steps.abandoned\.$/,
    );
  });

  test('steps that end in time leave no timer and no log', async () => {
    const { run, calls } = manual();
    const result = watch(workflow({ slow: { run }, failing }, { waitForSteps: 100 }).run());
    await elapse(50);
    calls[0].resolve();
    await flush();
    expect([result.error, jest.getTimerCount(), warnings]).toEqual([error, 0, []]);
  });

  test('a run that succeeds still does', async () => {
    const step = { returns: A, timeout: 10, fallback: () => 'spare', run: manual().run };
    const result = watch(workflow({ step }, { output: A, waitForSteps: 100 }).run());
    await elapse(110);
    expect(result.value).toBe('spare');
    expect(warnings.at(-1)).toContain('still running: Steps.step');
  });

  test("undos run at the bound, in the run's context, and a later success is undone too", async () => {
    const [slow, caller, tenant] = [manual(), new AbortController(), new AsyncLocalStorage()];
    const log: string[] = [];
    const steps = {
      done: { compensate: 'undo', run: () => 'done' },
      slow: { compensate: 'undo', run: slow.run },
      undo: (result) => void log.push(`undo ${result} for ${tenant.getStore()}`),
      [Symbol.dispose]: () => void log.push('dispose'),
    };
    const runner = perRunWorkflow(steps, { waitForSteps: 100 });
    const result = watch(tenant.run('ann', () => runner.run(undefined, caller)));
    await flush();
    tenant.run('bob', () => caller.abort('stop'));
    await elapse(100);
    expect([result.error, ...log]).toEqual(['stop', 'undo done for ann']);
    slow.calls[0].resolve('slow');
    await flush();
    expect(log.slice(1)).toEqual(['undo slow for ann', 'dispose']);
  });
});

describe('without it', () => {
  async function succeedLateTwice(options, settings = {}) {
    const { run, calls } = manual();
    const steps = {
      write: { run, ...options },
      failing,
      list: { returns: listOf(A), run: () => [1] },
    };
    const runner = workflow(steps, { output: listOf(A), ...settings });
    for (const call of [0, 1]) {
      await expect(runner.run()).rejects.toBe(error);
      calls[call].resolve();
      await flush();
    }
  }

  test.each([{}, { timeout: 100 }, { retry: { attempts: 2 } }, { params: [each(A)] }])(
    'a step with %j that succeeds after the rejection is logged once',
    async (options) => {
      await succeedLateTwice(options);
      expect(warnings).toEqual([expect.stringMatching(/^Steps.write .*"waitForSteps: true"/)]);
    },
  );

  test('so is an item that succeeds after another has failed', async () => {
    const { run, calls } = manual();
    const result = watch(
      workflow({ item: { params: [each(A)], run } }, { input: listOf(A) }).run([1, 2]),
    );
    calls[0].reject(error);
    await flush();
    calls[1].resolve();
    await flush();
    expect([result.error, warnings.length]).toEqual([error, 1]);
  });

  test('a step that takes a signal is not, nor any under waitForSteps: false', async () => {
    await succeedLateTwice({ params: [AbortSignal] });
    await succeedLateTwice({}, { waitForSteps: false });
    expect(warnings).toEqual([]);
  });
});

describe('app.close()', () => {
  async function closeUnder(step, settings = {}) {
    const hooks: string[] = [];
    const steps = {
      step,
      onModuleDestroy: () => void hooks.push('destroy'),
      onApplicationShutdown: () => void hooks.push('shutdown'),
    };
    const app = await startApp({
      imports: [TypedWorkflowModule.forFeature({ waitForSteps: true, ...settings })],
      providers: [component(steps)],
    });
    const result = watch(app.get(WorkflowRunner).run());
    return { hooks, result, closed: watch(app.close()), logs: app.logs };
  }

  test.each([
    ['no timer', {}, {}],
    ["a step's timeout", { timeout: 60_000 }, {}],
    ["the workflow's timeout", {}, { timeout: 60_000 }],
  ])('lets a run with %s end before any provider is destroyed', async (_, options, settings) => {
    const { run, calls } = manual();
    const { hooks, result, closed } = await closeUnder({ run, ...options }, settings);
    await elapse(10_000);
    expect(hooks).toEqual([]);
    calls[0].resolve();
    await flush();
    expect([result.state, closed.state, jest.getTimerCount()]).toEqual(['resolved', 'resolved', 0]);
  });

  test('aborts a step that has a signal after a second, and then waits for it', async () => {
    const { run, calls } = manual();
    const { hooks, result, closed } = await closeUnder({ params: [AbortSignal], run });
    await elapse(999);
    expect(calls[0].signal.aborted).toBe(false);
    await elapse(5_000);
    expect([calls[0].signal.aborted, closed.state]).toEqual([true, 'pending']);
    expect(hooks).not.toContain('shutdown');
    calls[0].resolve();
    await flush();
    expect([result.error.code, closed.state]).toEqual(['CLOSED', 'resolved']);
  });

  test('is not held by an Observable that never completes', async () => {
    const { closed } = await closeUnder({ run: () => NEVER });
    await elapse(1_000);
    expect(closed.state).toBe('resolved');
  });

  test('is bounded by a number, and logs the step that it leaves running', async () => {
    const { closed, logs } = await closeUnder({ run: manual().run }, { waitForSteps: 100 });
    await elapse(200);
    expect(closed.state).toBe('resolved');
    expect(logs.at(-1).message).toContain('still running: Steps.step');
  });
});

test.each(['timeout', 'abort', 'close'])(
  'an inner run that outlives its step is stopped by %s, and the run keeps its output',
  async (event) => {
    const ask = (who, signal) =>
      who === 'fast' ? who : new Promise((_, reject) => signal.addEventListener('abort', reject));
    const quote = workflow({ ask: { params: [A, AbortSignal], run: ask } }, { input: A });
    const run = (parent) =>
      Promise.any(['slow', 'fast'].map((who) => quote.run(who, { parent }).then(() => who)));
    const timeout = event === 'timeout' ? 1_000 : undefined;
    const app = await startApp({
      imports: [TypedWorkflowModule.forFeature({ output: A, waitForSteps: true, timeout })],
      providers: [component({ first: { params: [StepContext], returns: A, run } })],
    });
    const caller = new AbortController();
    const result = watch(app.get(WorkflowRunner).run(undefined, caller));
    await elapse(500);
    expect(result.state).toBe('pending');

    if (event === 'abort') caller.abort();
    if (event === 'close') void app.close();
    await elapse(1_000);

    expect([result.value, jest.getTimerCount()]).toEqual(['fast', 0]);
  },
);
