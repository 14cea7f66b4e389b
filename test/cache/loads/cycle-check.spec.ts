import { describe, expect, test } from '@jest/globals';
import PQueue from 'p-queue';
import { deferred, flush, until, watch } from '../../support/async.js';
import { cachedWorkflow, Id, useFakeClock } from '../support/harness.js';

useFakeClock();

describe('a cached workflow called from its own run', () => {
  test('works for other keys, each of which runs once', async () => {
    let runs = 0;
    const { runner } = cachedWorkflow({ ttl: 1_000 }, async ({ value }) => {
      runs++;
      if (value < 2) return value;
      const [a, b] = await Promise.all([1, 2].map((back) => runner.run(new Id(value - back))));
      return a + b;
    });
    expect(await runner.run(new Id(30))).toBe(832_040);
    expect(runs).toBe(31);
  });

  test('is refused its own key', async () => {
    const { runner } = cachedWorkflow({ ttl: 1_000 }, async (id) => {
      await null;
      return runner.run(id);
    });
    await expect(runner.run(new Id(1))).rejects.toMatchObject({ code: 'CACHE_CYCLE' });
  });

  test('is refused a ring through another workflow, entered from both ends at once', async () => {
    const bothRunning = deferred();
    const via = (other) => (id) => bothRunning.promise.then(() => other().runner.run(id));
    const first = cachedWorkflow(
      { ttl: 1_000 },
      via(() => second),
    );
    const second = cachedWorkflow(
      { ttl: 1_000 },
      via(() => first),
    );
    const calls = Promise.allSettled([first, second].map(({ runner }) => runner.run(new Id(1))));
    await flush();
    bothRunning.resolve();

    expect((await calls).map(({ reason }) => reason.code)).toEqual(['CACHE_CYCLE', 'CACHE_CYCLE']);
  });

  test('is refused before a short timeout ends the run', async () => {
    const { runner } = cachedWorkflow({ ttl: 1_000 }, (id) => runner.run(id), { timeout: 40 });
    await expect(runner.run(new Id(1))).rejects.toMatchObject({ code: 'CACHE_CYCLE' });
  });

  test('is refused its own key through a limiter that the call holds', async () => {
    const queue = new PQueue({ concurrency: 1 });
    const { runner } = cachedWorkflow({ ttl: 1_000 }, (id) => queue.add(() => runner.run(id)));
    await expect(runner.run(new Id(1))).rejects.toMatchObject({
      code: 'CACHE_CYCLE',
      message: expect.stringContaining('AsyncResource.bind'),
    });
  });
});

describe("a stranger's call that has a load's async context from a limiter", () => {
  /** The load's task is first in the queue, and its end starts the stranger's. */
  async function behindLimiter(settings?) {
    const queue = new PQueue({ concurrency: 1 });
    const [query, render] = [deferred(), deferred()];
    const signals = [];
    const load = async (_, signal) => {
      signals.push(signal);
      await queue.add(() => query.promise);
      return render.promise;
    };
    const { runner } = cachedWorkflow({ ttl: 1_000 }, load, settings);
    const first = runner.run(new Id(1));
    await flush();
    const stranger = queue.add(() => runner.run(new Id(1)));
    query.resolve();
    await flush();
    return { first, stranger, signals, render };
  }

  test('shares that load', async () => {
    const { first, stranger, signals, render } = await behindLimiter();
    render.resolve('page');
    expect([await first, await stranger, signals.length]).toEqual(['page', 'page', 1]);
  });

  test('still gets the result of a slow one, and the run that looked for a cycle is aborted', async () => {
    const { stranger, signals, render } = await behindLimiter({ timeout: 40 });
    const call = watch(stranger);
    await until(() => signals.length === 2);
    expect(call.state).toBe('pending');

    render.resolve('page');
    expect([await stranger, signals[1].aborted]).toEqual(['page', true]);
  });
});
