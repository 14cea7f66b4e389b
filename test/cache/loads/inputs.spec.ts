import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { DateTime } from 'luxon';
import { listOf, mapOf } from 'nestjs-typed-workflow';
import { deferred, flush, watch } from '../../support/async.js';
import {
  AnyInput,
  Anything,
  cachedWorkflow,
  captureLog,
  pass,
  STORES,
  useFakeClock,
} from '../support/harness.js';

useFakeClock();
const log = captureLog();
const BATCH = { input: listOf(AnyInput), output: mapOf(AnyInput, Anything) };

describe.each(STORES)('with %s', (_, makeStore) => {
  const workflow = (load, cache = {}, settings = {}) =>
    cachedWorkflow({ ttl: 1_000, store: makeStore(), ...cache }, load, {
      input: AnyInput,
      ...settings,
    }).runner;

  /** Its step reads the page only once the test lets it. */
  function pages(key) {
    const gates = [];
    const load = async (query) => {
      await gates[gates.push(deferred()) - 1].promise;
      return query.page;
    };
    const runner = workflow(load, { key });
    const release = async () => {
      await flush();
      for (const gate of gates) gate.resolve();
      await flush();
    };
    const read = async (query) => (await Promise.all([runner.run(query), release()]))[0];
    return { runner, gates, release, read };
  }

  test('a refresh of an input that cannot be copied stores nothing if it changes', async () => {
    const { runner, release, read } = pages(({ page }) => `${page}`);
    const query = { page: 1, log() {} };
    await read(query);
    await pass(500);
    await runner.run(query);
    await flush();
    query.page = 2;
    await release();
    expect(await read({ page: 1 })).toBe(1);
  });

  describe.each([
    ['the default key', undefined],
    ['a custom key', ({ page }) => `${page}`],
  ])('and %s', (_, key) => {
    test('a refresh is not misled by a caller that reuses its input', async () => {
      const { runner, gates, release, read } = pages(key);
      await read({ page: 1 });
      await pass(500);
      const query = { page: 1 };
      await runner.run(query);
      query.page = 2;
      await release();
      await pass(499);

      expect([await read({ page: 1 }), gates.length]).toEqual([1, 2]);
    });

    test.each([false, true])(
      'a change during a load reaches nobody else (its caller left: %p)',
      async (leaves) => {
        const { runner, release, read } = pages(key);
        const [query, controller] = [{ page: 1 }, new AbortController()];
        const first = watch(runner.run(query, controller));
        await flush();
        const second = watch(runner.run({ page: 1 }));
        if (leaves) controller.abort();
        query.page = 2;
        await release();
        await release();

        expect(first.state).toBe(leaves ? 'rejected' : 'resolved');
        expect([second.value, await read({ page: 1 })]).toEqual([1, 1]);
        expect(log).toEqual([
          expect.stringContaining(key ? 'input changed' : 'input.page changed'),
        ]);
      },
    );

    test('a change before the run fails nobody else', async () => {
      const { runner, release, read } = pages(key);
      const query = { page: 1 };
      const calls = [watch(runner.run(query)), watch(runner.run({ page: 1 }))];
      query.page = 2;
      await release();
      await release();

      expect(calls[0].state).toBe(key ? 'resolved' : 'rejected');
      expect([calls[1].value, await read({ page: 1 })]).toEqual([1, 1]);
    });
  });

  test.each([
    ['input.filter.ids[1]', (query) => (query.filter.ids[1] = 1)],
    ['input.page', (query) => (query.page = 10)],
    ['input.limit', (query) => (query.limit = 5)],
    ['input.filter', (query) => delete query.filter.active],
  ])('the refusal of a changed input names %s, and codecs', async (path, change) => {
    const query = { page: 1, filter: { active: true, ids: [1, 2] } };
    const call = workflow(() => 1).run(query);
    change(query);
    await expect(call).rejects.toThrow(`at ${path}. `);
    await expect(call).rejects.toThrow('codecs');
  });

  test("a load is given the caller's own object, and its first step may change it", async () => {
    const given = [];
    const runner = workflow((query) => given.push(Object.assign(query, { limit: 10 })));
    const query = { page: 1 };
    expect([await runner.run(query), await runner.run({ page: 1 })]).toEqual([1, 1]);
    expect(given[0]).toBe(query);
  });

  test("a custom key may read the caller's async context", async () => {
    const tenant = new AsyncLocalStorage();
    let runs = 0;
    const runner = workflow(async () => ++runs, {
      key: ({ id }) => `${tenant.getStore().name}/${id}`,
    });
    const read = () => tenant.run({ name: 'a' }, () => runner.run({ id: 1 }));
    expect([await read(), await read()]).toEqual([1, 1]);
  });

  describe('a batch', () => {
    const day = () => DateTime.utc(2026, 3, 4);

    test.each([
      ['at once', 1],
      ['later', 2],
    ])('finds and caches a key that fills in a cache of its own %s', async (when, expectedRuns) => {
      let runs = 0;
      const load = async (days) => {
        runs++;
        if (when === 'later') await null;
        return new Map(days.map((one) => [one, one.weekNumber]));
      };
      const runner = workflow(load, { batch: true }, BATCH);
      for (let i = 0; i < 3; i++) expect([...(await runner.run([day()])).values()]).toEqual([10]);
      expect(runs).toBe(expectedRuns);
    });

    test('matches by what a codec gives', async () => {
      const codecs = [{ type: DateTime, encode: (one) => one.toISO(), decode: DateTime.fromISO }];
      const load = () => new Map([[DateTime.fromISO('2026-03-04', { zone: 'utc' }), 'found']]);
      const runner = workflow(load, { batch: true }, { ...BATCH, codecs });
      const read = day();
      void read.weekNumber;
      expect((await runner.run([read])).get(read)).toBe('found');
    });

    test('that answers "1" for 1 is logged once', async () => {
      const runner = workflow(
        (ids) => new Map(ids.map((id) => [`${id}`, 'row'])),
        { batch: true },
        BATCH,
      );
      await runner.run([1, 2]);
      await runner.run([3]);
      expect(log).toEqual([expect.stringMatching(/key is a string, .* is a number/)]);
    });
  });
});
