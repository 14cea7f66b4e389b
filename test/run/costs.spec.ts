import { createHook } from 'node:async_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { each, listOf, optional, TwContainerBuilder } from 'nestjs-typed-workflow';
import { of } from 'rxjs';
import { A, B, C, component, D, singletons, workflow } from './kit.js';

const RESILIENT = { timeout: 1_000, retry: { attempts: 2, delay: 0 }, fallback: () => 0 };

function promisesMadeBy(work) {
  let count = 0;
  const hook = createHook({ init: (_, type) => void (type === 'PROMISE' && count++) }).enable();
  work();
  hook.disable();
  return count;
}

test.each([
  ['bare', {}],
  ['with timeout, retry, fallback and undo', { ...RESILIENT, compensate: 'undo' }],
])('sync steps, %s, are over when run() returns, and add no promise', async (_, options) => {
  const seen: unknown[] = [];
  const runner = workflow(
    {
      last: { params: [optional(listOf(C))], run: ({ value }) => void seen.push(value) },
      list: { ...options, params: [A], returns: listOf(B), run: (a) => [a, a + 1] },
      item: { ...options, params: [each(B)], returns: C, run: (b) => b * 10 },
      undo() {},
    },
    { input: A },
  );

  const promises = promisesMadeBy(() => runner.run(1));
  expect(seen).toEqual([[10, 20]]);
  expect(promises).toBe(1);
});

describe('an AbortController', () => {
  async function controllersMadeBy(runner, options?) {
    const Real = AbortController;
    const made = jest.spyOn(globalThis, 'AbortController').mockImplementation(() => new Real());
    await runner.run(undefined, options).catch(() => {});
    return made.mock.calls.length;
  }

  test('is not made while no step takes a signal, whatever else the run uses', async () => {
    const last = jest.fn(() => Promise.reject(new Error('no')));
    const runner = workflow(
      {
        list: { returns: listOf(A), run: () => of([1, 2]), compensate: 'undo' },
        item: { ...RESILIENT, params: [each(A)], returns: B, run: () => Promise.reject(0) },
        last: { params: [listOf(B)], run: last },
        undo() {},
      },
      { timeout: 60_000 },
    );
    expect(await controllersMadeBy(runner, new AbortController())).toBe(0);
    expect(last).toHaveBeenCalledWith([0, 0]);
  });

  test('is not made for a step that is skipped', async () => {
    const runner = workflow({
      none: { returns: optional(A), run: () => null },
      skipped: { params: [A, AbortSignal], run() {} },
    });
    expect(await controllersMadeBy(runner)).toBe(0);
  });

  test('is made once for all steps that take one', async () => {
    const step = { params: [AbortSignal], run() {} };
    expect(await controllersMadeBy(workflow({ first: step, second: step }))).toBe(1);
  });
});

test('a scope is made only when a step of a per-run component runs, and then once', async () => {
  const Shared = component({ shared: { params: [optional(A)], returns: D, run: () => 1 } });
  const step = { params: [A], run() {} };
  const PerRun = component({ first: step, second: step }, 'PerRun');
  const scope = { resolve: jest.fn(singletons.resolve), dispose: jest.fn() };
  const createScope = jest.fn(() => scope);
  const runner = new TwContainerBuilder()
    .addComponents(Shared, PerRun)
    .registerExternalDi({ ...singletons, isSingleton: (type) => type === Shared, createScope })
    .build({ input: optional(A), output: D });

  await runner.run(null);
  expect(createScope).not.toHaveBeenCalled();

  await runner.run(1);
  for (const call of [createScope, scope.resolve, scope.dispose]) {
    expect(call).toHaveBeenCalledTimes(1);
  }
});
