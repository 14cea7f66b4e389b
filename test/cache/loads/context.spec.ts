import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { deferred, flush } from '../../support/async.js';
import { cachedWorkflow, Id, pass, useFakeClock } from '../support/harness.js';

useFakeClock();

describe('the async context', () => {
  const tenant = new AsyncLocalStorage<string>();

  test("of a load and of a refresh is nobody's, and each caller keeps its own", async () => {
    const seen = [];
    const { runner } = cachedWorkflow({ ttl: 1_000 }, async () => {
      seen.push(tenant.getStore());
      await null;
      return seen.push(tenant.getStore());
    });
    const callAs = (name) =>
      tenant.run(name, () => runner.run(new Id(1)).then(() => tenant.getStore()));

    expect(await Promise.all([callAs('ann'), callAs('bob')])).toEqual(['ann', 'bob']);
    await pass(500);
    await callAs('cy');
    await flush();
    expect(seen).toEqual([undefined, undefined, undefined, undefined]);
  });

  test('that one load enters does not reach the next', async () => {
    const { runner } = cachedWorkflow({ ttl: 1_000 }, () => {
      const found = tenant.getStore() ?? 'clean';
      tenant.enterWith('left behind');
      return found;
    });
    expect([await runner.run(new Id(1)), await runner.run(new Id(2))]).toEqual(['clean', 'clean']);
  });
});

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
});
