import { describe, expect, jest, test } from '@jest/globals';
import { flush } from '../support/async.js';
import {
  BATCH,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';

useFakeClock();
captureLog();

describe.each(STORES)('with %s', (_, makeStore) => {
  const workflow = (options = {}, signature?) =>
    controlledWorkflow({ ttl: 1_000, store: makeStore(), ...options }, signature);

  describe("cache: 'refresh'", () => {
    const anew = { cache: 'refresh' };

    test('loads and stores, while others still get the old value', async () => {
      const { ask, warm, finish } = workflow();
      await warm(1, 'old');
      const call = await ask(1, anew);
      expect((await ask(1)).value).toBe('old');
      await finish(1, 'new');
      expect([call.value, (await ask(1)).value]).toEqual(['new', 'new']);
    });

    test('joins no earlier run, and no earlier run is stored over it', async () => {
      const { ask, finish } = workflow();
      const calls = [await ask(1), await ask(1, anew), await ask(1, anew), await ask(1)];
      for (const index of [2, 1, 0]) await finish(index, `run ${index}`);
      calls.push(await ask(1));
      expect(calls.map(({ value }) => value.at(-1)).join('')).toBe('01222');
    });

    test('that fails rejects its caller, and leaves the old value', async () => {
      const { ask, warm, fail } = workflow();
      await warm(1, 'old');
      const call = await ask(1, anew);
      expect(await fail(1)).toBe(call.error);
      expect((await ask(1)).value).toBe('old');
    });

    test('runs for every item of a batch, without waiting for a window', async () => {
      const { ask, runs } = workflow({ batch: { window: 10, maxSize: 2 } }, BATCH);
      await ask([1, 2, 3], anew);
      expect(runs.map(({ input }) => input.length)).toEqual([2, 1]);
    });

    test('takes no request', async () => {
      const call = await workflow().ask(1, { ...anew, request: {} });
      expect(call.error).toMatchObject({ code: 'INVALID_INPUT' });
    });
  });

  describe('refreshWait', () => {
    async function stale(refreshWait) {
      const made = workflow({ refreshWait });
      await made.warm(1, 'old');
      await pass(500);
      return made;
    }

    test('gives the read that starts the refresh the new value, and others the old at once', async () => {
      const { ask, finish } = await stale(100);
      const [first, second] = [await ask(1), await ask(1)];
      await pass(99);
      await finish(1, 'new');
      expect([first.value, second.value]).toEqual(['new', 'old']);
    });

    test('gives the old value after the wait, and the refresh goes on', async () => {
      const { ask, finish } = await stale(100);
      const call = await ask(1);
      await pass(100);
      expect(call.value).toBe('old');
      await finish(1, 'new');
      expect((await ask(1)).value).toBe('new');
    });

    test('of Infinity sets no timer, and gives the old value on a failure', async () => {
      const { ask, fail } = await stale(Infinity);
      const call = await ask(1);
      await pass(2 ** 32);
      expect([call.state, jest.getTimerCount()]).toEqual(['pending', 0]);
      await fail(1);
      expect(call.value).toBe('old');
    });

    test("ends with the caller's abort, which the refresh does not see", async () => {
      const { ask, runs } = await stale(100);
      const controller = new AbortController();
      const call = await ask(1, controller);
      controller.abort('gone');
      await flush();
      expect([call.error, runs[1].signal.aborted]).toEqual(['gone', false]);
    });

    test("runs beside a batch's missing keys", async () => {
      const { ask, warm, finish } = workflow({ refreshWait: 100, batch: true }, BATCH);
      await warm([1], new Map([[new Id(1), 'old']]));
      await pass(500);
      const call = await ask([1, 2]);
      await finish(2, new Map([[new Id(2), 'two']]));
      await finish(1, new Map([[new Id(1), 'new']]));
      expect([...call.value.values()]).toEqual(['new', 'two']);
    });
  });
});
