import { describe, expect, test } from '@jest/globals';
import { listOf, resultOf, TwContainerBuilder, TwEntrypoint, TwParam } from 'nestjs-typed-workflow';
import { flush } from '../../support/async.js';
import {
  BATCH,
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from '../support/harness.js';
import { slowStore } from '../support/slow-store.js';

useFakeClock();
captureLog();

const named = (prefix, ...ids) => new Map(ids.map((id) => [new Id(id), `${prefix}${id}`]));
const idsOf = (run) => run.input.map(({ value }) => value);
const valuesOf = (call) => [...call.value.values()];

describe.each(STORES)('a batch with %s', (_, makeStore) => {
  const workflow = (options = {}) =>
    controlledWorkflow({ ttl: 1_000, batch: true, store: makeStore(), ...options }, BATCH);

  test('runs once for the missing keys, and once in the background for the stale', async () => {
    const { ask, warm, finish, runs, events } = workflow();
    await warm([1, 2], named('old', 1, 2));
    await pass(500);
    await warm([3], named('old', 3));
    events.length = 0;
    const call = await ask([5, 1, 2, 3, 4]);
    expect(runs.slice(2).map(idsOf)).toEqual([
      [1, 2],
      [5, 4],
    ]);

    await finish(3, named('new', 4, 5));
    expect(valuesOf(call)).toEqual(['new5', 'old1', 'old2', 'old3', 'new4']);
    expect(Object.fromEntries(events.map(({ type, count }) => [type, count]))).toEqual({
      'cache:hit': 1,
      'cache:stale': 2,
      'cache:refresh': 2,
      'cache:miss': 2,
    });
    await finish(2, named('new', 1, 2));
    expect(valuesOf(await ask([1, 2]))).toEqual(['new1', 'new2']);
  });

  test('shares loads with overlapping calls', async () => {
    const { ask, finish, runs } = workflow();
    const calls = [await ask([1, 2]), await ask([2, 3]), await ask([3, 1])];
    await finish(1, named('v', 3));
    await finish(0, named('v', 1, 2));

    expect(runs.map(idsOf)).toEqual([[1, 2], [3]]);
    expect(calls.map(valuesOf)).toEqual([
      ['v1', 'v2'],
      ['v2', 'v3'],
      ['v3', 'v1'],
    ]);
  });

  test('remembers keys left out as absent, and ignores keys not asked for', async () => {
    const { ask, warm, runs } = workflow();
    await warm([1, 2], named('v', 1, 9));
    expect(valuesOf(await ask([1, 2]))).toEqual(['v1']);
    expect(runs).toHaveLength(1);
    expect((await ask([9])).state).toBe('pending');
  });

  test("gives the caller's own key objects in the caller's order, and loads each once", async () => {
    const { runner, finish, runs } = workflow();
    const ids = [new Id(2), { value: 1 }, new Id(2)];
    const call = runner.run(ids);
    await flush();
    await finish(0, named('v', 1, 2));

    const keys = [...(await call).keys()];
    expect(keys.map((key) => ids.indexOf(key))).toEqual([0, 1, 2]);
    expect(idsOf(runs[0])).toEqual([2, 1]);
  });

  test('gives an empty Map for an empty list, without a run', async () => {
    const { ask, runs } = workflow();
    expect((await ask([])).value).toEqual(new Map());
    expect(runs).toEqual([]);
  });

  test('invalidates each listed item, also in a run in progress', async () => {
    const { ask, finish, invalidate, runs } = workflow();
    await ask([1, 2, 3]);
    await invalidate([1, 3]);
    await finish(0, named('old', 1, 2, 3));
    await ask([1, 2, 3]);
    expect(idsOf(runs[1])).toEqual([1, 3]);
  });

  test('aborts a run only when none of its keys is wanted', async () => {
    const { ask, runs } = workflow();
    const [first, second] = [new AbortController(), new AbortController()];
    await ask([1, 2], { signal: first.signal });
    await ask([2], { signal: second.signal });
    first.abort();
    expect(runs[0].signal.aborted).toBe(false);
    second.abort();
    expect(runs[0].signal.aborted).toBe(true);
  });

  test('fails a call when a load that it shares fails, and ends its own', async () => {
    const { ask, fail, runs } = workflow();
    await ask([1]);
    const call = await ask([1, 2]);
    expect(await fail(0)).toBe(call.error);
    expect(runs[1].signal.aborted).toBe(true);
  });

  test('starts nothing for a call that maxWaiters refuses', async () => {
    const { ask, runs } = workflow({ maxWaiters: 1 });
    await ask([1]);
    expect((await ask([2, 1])).error).toMatchObject({ code: 'OVERLOADED' });
    expect(runs).toHaveLength(1);
  });

  test('gives `key` one item', async () => {
    const { ask, warm } = workflow({ key: (id) => `${id.value % 10}` });
    await warm([1], named('v', 1));
    expect(valuesOf(await ask([11]))).toEqual(['v1']);
  });

  test('refuses an input that is no array, and a result that is no Map', async () => {
    const { runner, ask, finish } = workflow();
    await expect(runner.run(new Id(1))).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    const call = await ask([1]);
    await finish(0, { 1: 'v1' });
    expect(call.error).toMatchObject({ code: 'INVALID_RESULT' });
  });
});

test('a call makes one mget and one mset, however many keys it has', async () => {
  const store = slowStore();
  const load = (ids) => new Map(ids.map((id) => [id, 'value']));
  const { runner } = cachedWorkflow({ ttl: 1_000, batch: true, store: store.cache }, load, BATCH);
  const ids = (count) => Array.from({ length: count }, (_, id) => new Id(id));
  await runner.run(ids(100));
  expect((await runner.run(ids(5_000))).size).toBe(5_000);
  await runner.run(ids(5_000));

  expect(store.calls).toEqual(['mget', 'mset', 'mget', 'mset', 'mget']);
});

describe('a batch whose output is a step taken by name', () => {
  const IDS = listOf(Number);
  function workflow(load) {
    class Steps {
      @TwEntrypoint()
      async names(@TwParam(IDS) ids: number[]) {
        return load(ids);
      }
    }
    const builder = new TwContainerBuilder().addComponents(Steps);
    builder.withCache({ ttl: 1_000, batch: true });
    return builder.build({ input: IDS, output: resultOf(Steps, 'names') });
  }

  test('has an entry for each item', async () => {
    const asked = [];
    const runner = workflow((ids) => (asked.push(ids), new Map(ids.map((id) => [id, `#${id}`]))));
    await runner.run([1]);
    expect([...(await runner.run([2, 1])).values()]).toEqual(['#2', '#1']);
    expect(asked).toEqual([[1], [2]]);
  });

  test('fails a run that gives no Map', async () => {
    await expect(workflow((ids) => ids).run([1])).rejects.toMatchObject({ code: 'INVALID_RESULT' });
  });
});
