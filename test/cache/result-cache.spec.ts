import { getEventListeners } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { Option, optional } from 'nestjs-typed-workflow';
import { flush } from '../support/async.js';
import {
  Anything,
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';

useFakeClock();
const log = captureLog();

describe.each(STORES)('with %s', (_, makeStore) => {
  const workflow = (options = {}, signature?) =>
    controlledWorkflow({ ttl: 60_000, store: makeStore(), ...options }, signature);

  describe('by the age of the entry', () => {
    test('callers of a missing key share one run, and other keys get their own', async () => {
      const { ask, finish, runs } = workflow();
      const calls = [await ask(1), await ask(1), await ask(2)];
      await finish(0, 'one');

      expect(runs.map(({ input }) => input.value)).toEqual([1, 2]);
      expect(calls.map(({ value }) => value)).toEqual(['one', 'one', undefined]);
    });

    test('below half of ttl a read runs nothing, and from there it refreshes once', async () => {
      const { ask, warm, runs, events } = workflow();
      await warm(1, 'old');
      await pass(29_999);
      expect((await ask(1)).value).toBe('old');
      expect(runs).toHaveLength(1);

      await pass(1);
      expect([(await ask(1)).value, (await ask(1)).value]).toEqual(['old', 'old']);
      expect(runs).toHaveLength(2);
      expect(events.map(({ type }) => type)).toEqual(
        ['miss', 'hit', 'stale', 'refresh', 'stale'].map((type) => `cache:${type}`),
      );
    });

    test('a refresh resets the age', async () => {
      const { ask, warm, finish, runs } = workflow({ refreshAfter: 50_000 });
      await warm(1, 'old');
      await pass(50_000);
      await ask(1);
      await finish(1, 'new');
      await pass(49_999);

      expect((await ask(1)).value).toBe('new');
      expect(runs).toHaveLength(2);
    });

    test('with refreshAfter: false the value is served until ttl, and not from ttl', async () => {
      const { ask, warm, runs } = workflow({ refreshAfter: false });
      await warm(1, 'old');
      await pass(59_999);
      expect((await ask(1)).value).toBe('old');
      expect(runs).toHaveLength(1);

      await pass(1);
      expect((await ask(1)).state).toBe('pending');
      expect(runs).toHaveLength(2);
    });

    test('a caller past ttl joins the refresh that is still running', async () => {
      const { ask, warm, finish, runs } = workflow();
      await warm(1, 'old');
      await pass(59_000);
      await ask(1);
      await pass(1_000);
      const late = await ask(1);
      await finish(1, 'new');

      expect(late.value).toBe('new');
      expect(runs).toHaveLength(2);
    });

    test('a clock set back does not keep an entry alive', async () => {
      const { ask, warm } = workflow();
      await warm(1, 'old');
      jest.setSystemTime(Date.now() - 3_600_000);
      expect((await ask(1)).state).toBe('pending');
    });
  });

  describe('failures', () => {
    test('reach every waiter unchanged, and are not cached', async () => {
      const { ask, fail, runs } = workflow();
      const calls = [await ask(1), await ask(1)];
      const error = await fail(0);
      await ask(1);

      for (const call of calls) expect(call.error).toBe(error);
      expect(runs).toHaveLength(2);
    });

    test('a failed refresh keeps the old value, is logged, and backs off', async () => {
      const { ask, warm, fail, runs, events } = workflow();
      await warm(1, 'old');
      await pass(30_000);
      await ask(1);
      for (const wait of [1_000, 2_000, 4_000]) {
        const before = runs.length;
        await fail(before - 1);
        await pass(wait - 1);
        expect((await ask(1)).value).toBe('old');
        expect(runs).toHaveLength(before);
        await pass(1);
        await ask(1);
        expect(runs).toHaveLength(before + 1);
      }
      expect(log).toEqual(
        Array(3).fill(expect.stringMatching(/refresh of workflow "Cached".*down/)),
      );
      expect(events.filter(({ operation }) => operation === 'refresh')).toHaveLength(3);
    });

    test('backoff never holds up a caller past ttl', async () => {
      const { ask, warm, fail, runs } = workflow();
      await warm(1, 'old');
      await pass(59_900);
      await ask(1);
      await fail(1);
      await pass(100);
      await ask(1);
      expect(runs).toHaveLength(3);
    });

    test("the workflow's timeout ends a refresh that hangs", async () => {
      const { ask, warm, runs } = workflow({}, { timeout: 500 });
      await warm(1, 'old');
      await pass(30_000);
      await ask(1);
      await pass(500);

      expect(runs[1].signal.reason.code).toBe('TIMEOUT');
      expect(log).toEqual([expect.stringContaining('timeout of 500 ms')]);
    });
  });

  test.each([[null], [0], [''], [false]])('an optional output of %p is cached', async (value) => {
    const { ask, warm, runs } = workflow({}, { output: optional(Anything) });
    await warm(1, value);

    expect((await ask(1)).value).toEqual(Option.from(value));
    expect(runs).toHaveLength(1);
  });

  describe('aborts', () => {
    test("detach that caller only, and leave no listener on anybody's signal", async () => {
      const { ask, finish, runs } = workflow();
      const [first, second] = [new AbortController(), new AbortController()];
      const leaver = await ask(1, { signal: first.signal });
      const stayer = await ask(1, { signal: second.signal });
      first.abort('gone');
      await flush();
      expect(leaver.error).toBe('gone');
      expect(runs[0].signal.aborted).toBe(false);

      await finish(0, 'value');
      expect(stayer.value).toBe('value');
      expect([first, second].flatMap(({ signal }) => getEventListeners(signal, 'abort'))).toEqual(
        [],
      );
    });

    test('end a run that nobody waits for, whose result is then not used', async () => {
      const { ask, finish, runs } = workflow();
      const controller = new AbortController();
      await ask(1, { signal: controller.signal });
      controller.abort();
      expect(runs[0].signal.aborted).toBe(true);

      const next = await ask(1);
      await finish(0, 'abandoned');
      await finish(1, 'wanted');
      expect(next.value).toBe('wanted');
    });

    test('do not reach a background refresh', async () => {
      const { ask, warm, finish, runs } = workflow();
      const controller = new AbortController();
      await warm(1, 'old');
      await pass(59_000);
      await ask(1, { signal: controller.signal });
      await pass(1_000);
      await ask(1, { signal: controller.signal });
      controller.abort();
      expect(runs[1].signal.aborted).toBe(false);

      await finish(1, 'new');
      expect((await ask(1)).value).toBe('new');
    });

    test('that came before the call reject it, even on a hit', async () => {
      const { ask, warm, runs } = workflow();
      await warm(1, 'value');
      for (const id of [1, 2]) {
        expect((await ask(id, { signal: AbortSignal.abort('early') })).error).toBe('early');
      }
      expect(runs).toHaveLength(1);
    });
  });

  describe('invalidate', () => {
    test('drops that key only', async () => {
      const { ask, warm, invalidate } = workflow();
      await warm(1, 'one');
      await warm(2, 'two');
      await invalidate(1);
      expect([(await ask(1)).state, (await ask(2)).value]).toEqual(['pending', 'two']);
    });

    test.each([
      ['before', [0, 1]],
      ['after', [1, 0]],
    ])(
      'keeps a run in progress from later callers, if it ends %s the new one',
      async (_, order) => {
        const { ask, finish, invalidate, runs } = workflow();
        const early = await ask(1);
        await invalidate(1);
        const late = await ask(1);
        for (const index of order) await finish(index, ['old', 'new'][index]);

        expect([early.value, late.value, (await ask(1)).value]).toEqual(['old', 'new', 'new']);
        expect(runs).toHaveLength(2);
      },
    );

    test('keeps a refresh in progress from being stored', async () => {
      const { ask, warm, finish, invalidate } = workflow();
      await warm(1, 'old');
      await pass(30_000);
      await ask(1);
      await invalidate(1);
      await finish(1, 'also old');
      expect((await ask(1)).state).toBe('pending');
    });
  });

  test('maxWaiters refuses further callers of that key, until one leaves', async () => {
    const { ask, finish } = workflow({ maxWaiters: 2 });
    const controller = new AbortController();
    await ask(1, { signal: controller.signal });
    await ask(1);
    expect((await ask(1)).error).toMatchObject({ code: 'OVERLOADED' });
    expect((await ask(2)).state).toBe('pending');

    controller.abort();
    const admitted = await ask(1);
    await finish(0, 'value');
    expect(admitted.value).toBe('value');
  });

  test.each([[{ request: {} }], [{ contextId: { id: 1 } }]])('%j is refused', async (options) => {
    const { ask, warm } = workflow();
    await warm(1, 'value');
    expect((await ask(1, options)).error).toMatchObject({ code: 'INVALID_INPUT' });
  });

  test('a missing input is refused by run and by invalidate', async () => {
    const { runner } = workflow();
    await expect(runner.run(undefined)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    await expect(runner.invalidate(undefined)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  test("an input changed after the call never gives one key another's result", async () => {
    const { runner } = cachedWorkflow({ ttl: 1_000, store: makeStore() }, (id) => id.value);
    const reused = { value: 1 };
    const call = runner.run(reused);
    reused.value = 2;

    await expect(call).rejects.toThrow(/changed after run\(\) was called/);
    expect(await runner.run(new Id(1))).toBe(1);
  });
});

describe('the built-in store', () => {
  test('gives every hit the same object', async () => {
    const { runner } = cachedWorkflow({ ttl: 1_000 }, () => ({ call() {} }));
    expect(await runner.run(new Id(1))).toBe(await runner.run(new Id(1)));
  });

  test('drops the least recently used entry beyond maxEntries', async () => {
    const { ask, warm } = controlledWorkflow({ ttl: 1_000, maxEntries: 2 });
    await warm(1, 'one');
    await warm(2, 'two');
    await ask(1);
    await warm(3, 'three');

    const calls = [await ask(1), await ask(3), await ask(2)];
    expect(calls.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'pending']);
  });

  test('runs once for callers that arrive in any microtask of a quick load', async () => {
    const compute = jest.fn(() => 'value');
    const { runner } = cachedWorkflow({ ttl: 1_000 }, compute);
    const calls = [];
    for (let tick = 0; tick < 50; tick++) {
      calls.push(runner.run(new Id(1)));
      await null;
    }
    expect(new Set(await Promise.all(calls))).toEqual(new Set(['value']));
    expect(compute).toHaveBeenCalledTimes(1);
  });
});
