import { describe, expect, test } from '@jest/globals';
import { flush, watch } from '../../support/async.js';
import {
  BATCH,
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

const idsOf = (run) => run.input.map(({ value }) => value);
const rowsFor = (run) => new Map(run.input.map((id) => [id, `v${id.value}`]));
const valuesOf = (call) => [...call.value.values()];

describe.each(STORES)('a batch window with %s', (_, makeStore) => {
  const workflow = (batch) => controlledWorkflow({ ttl: 1_000, batch, store: makeStore() }, BATCH);

  test('of 0 gathers the calls of one turn of the event loop', async () => {
    const { runner, runs, ask, finish } = workflow({});
    const calls = [];
    for (const id of [1, 2, 1, 3]) {
      calls.push(watch(runner.run([new Id(id)])));
      await null;
    }
    await flush();
    await flush();
    await ask([4]);
    await flush();
    await finish(0, rowsFor(runs[0]));

    expect(runs.map(idsOf)).toEqual([[1, 2, 3], [4]]);
    expect(calls.flatMap(valuesOf)).toEqual(['v1', 'v2', 'v1', 'v3']);
  });

  test('counts from the first missing key, and holds up no hit', async () => {
    const { runs, ask, finish } = workflow({ window: 10 });
    await ask([1]);
    await pass(9);
    await ask([2]);
    expect(runs).toEqual([]);
    await pass(1);
    await finish(0, rowsFor(runs[0]));

    await ask([3]);
    expect(valuesOf(await ask([2, 1]))).toEqual(['v2', 'v1']);
    expect(runs).toHaveLength(1);
  });

  test('starts a run as soon as it has maxSize keys, also from one call', async () => {
    const { runs, ask, finish } = workflow({ window: 10, maxSize: 2 });
    await ask([1]);
    const call = await ask([2, 3, 4, 5]);
    expect(runs.map(idsOf)).toEqual([
      [1, 2],
      [3, 4],
    ]);

    await pass(10);
    for (const [index, run] of runs.entries()) await finish(index, rowsFor(run));
    expect(valuesOf(call)).toEqual(['v2', 'v3', 'v4', 'v5']);
  });

  test("leaves out the keys that only an aborted caller wanted, and keeps the others'", async () => {
    const { runs, ask } = workflow({ window: 10 });
    const [first, second] = [new AbortController(), new AbortController()];
    await ask([9], first);
    first.abort();
    await ask([1, 2], second);
    await ask([2, 3]);
    second.abort();
    await pass(10);
    expect(runs.map(idsOf)).toEqual([[2, 3]]);
  });

  test('gathers refreshes apart from loads', async () => {
    const { runs, ask, finish } = workflow({ window: 10 });
    await ask([1, 2]);
    await pass(10);
    await finish(0, rowsFor(runs[0]));
    await pass(500);
    for (const id of [1, 3, 2, 4]) await ask([id]);
    await pass(10);
    expect(runs.slice(1).map(idsOf)).toEqual([
      [1, 2],
      [3, 4],
    ]);
  });

  test('stores a key that was invalidated before its run began', async () => {
    const { runs, ask, finish, invalidate } = workflow({ window: 10 });
    await ask([1]);
    await invalidate([1]);
    await ask([1]);
    await pass(10);
    await finish(0, rowsFor(runs[0]));
    expect([valuesOf(await ask([1])), runs.map(idsOf)]).toEqual([['v1'], [[1]]]);
  });
});

test('a window waits for the reads of the calls that came within it', async () => {
  const store = slowStore();
  const { runs, ask } = controlledWorkflow(
    { ttl: 1_000, batch: { window: 10 }, store: store.cache },
    BATCH,
  );
  await ask([1]);
  store.holds = () => true;
  await ask([2]);
  await pass(20);
  expect(runs).toEqual([]);

  store.holds = () => false;
  await store.held[0].land();
  expect(runs.map(idsOf)).toEqual([[1, 2]]);
});
