import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { listOf, mapOf } from 'nestjs-typed-workflow';
import { Anything, cachedWorkflow, STORES } from '../support/harness.js';

const SIGNATURE = { input: listOf(Number), output: mapOf(Number, Anything) };

/** A key's value is 1 plus the values of the keys that it needs, which its load asks for. */
function sums(needsOf, cache, asks = 'for each key') {
  const loads = [];
  async function load(keys) {
    loads.push(keys);
    const together = asks === 'once' ? await runner.run(keys.flatMap(needsOf)) : undefined;
    const valueOf = async (key) => {
      const found = together ?? (await runner.run(needsOf(key)));
      return [key, needsOf(key).reduce((sum, other) => sum + found.get(other), 1)];
    };
    return new Map(await Promise.all(keys.map(valueOf)));
  }
  const { runner } = cachedWorkflow({ ttl: 60_000, ...cache }, load, SIGNATURE);
  return { loads, read: async (...keys) => [...(await runner.run(keys)).values()] };
}

describe.each(STORES)('a batch that asks its own workflow, with %s', (_, makeStore) => {
  test('gets every value of any graph without a cycle, however its keys are gathered', async () => {
    const key = fc.nat(7);
    const property = fc.asyncProperty(
      fc.array(fc.array(key, { maxLength: 3 }), { minLength: 8, maxLength: 8 }),
      fc.array(fc.uniqueArray(key, { minLength: 1 }), { minLength: 1, maxLength: 4 }),
      fc.constantFrom(true, { window: 0 }, { window: 0, maxSize: 2 }),
      fc.constantFrom('once', 'for each key'),
      async (edges, calls, batch, asks) => {
        const needsOf = (one) => edges[one].filter((other) => other < one);
        const expected = (one) => needsOf(one).reduce((sum, other) => sum + expected(other), 1);
        const { read } = sums(needsOf, { batch, store: makeStore() }, asks);
        const values = await Promise.all(calls.map((keys) => read(...keys)));
        expect(values).toEqual(calls.map((keys) => keys.map(expected)));
      },
    );
    await fc.assert(property, { seed: 21, numRuns: 100 });
  });

  test('loads a parent of many children apart only once, and stores it', async () => {
    const { read, loads } = sums((key) => (key > 0 ? [0] : []), { batch: {}, store: makeStore() });
    expect(await read(3, 2, 1, 0)).toEqual([2, 2, 2, 1]);
    await read(0, 1);
    expect(loads).toEqual([[3, 2, 1, 0], [0]]);
  });
});

test.each(['once', 'for each key'])(
  'keys that need each other are CACHE_CYCLE, when it asks %s',
  async (asks) => {
    const { read } = sums((key) => [1 - key], { batch: true }, asks);
    await expect(read(0, 1)).rejects.toMatchObject({ code: 'CACHE_CYCLE' });
  },
);

test('a batch may reach its own keys through another workflow', async () => {
  const parents = cachedWorkflow(
    { ttl: 60_000 },
    async (key) => (await paths.run([key - 1])).get(key - 1),
    { input: Number },
  ).runner;
  const pathOf = async (key) => [key, key === 1 ? '1' : `${await parents.run(key)}/${key}`];
  const load = async (keys) => new Map(await Promise.all(keys.map(pathOf)));
  const paths = cachedWorkflow({ ttl: 60_000, batch: {} }, load, SIGNATURE).runner;

  const [parent, all] = await Promise.all([parents.run(3), paths.run([3, 2, 1])]);
  expect([parent, ...all.values()]).toEqual(['1/2', '1/2/3', '1/2', '1']);
});
