import { describe, expect, test } from '@jest/globals';
import PQueue from 'p-queue';
import { TwContainerBuilder, TwEntrypoint, WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, flush, watch } from '../support/async.js';
import {
  Anything,
  BATCH,
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';
import { slowStore } from './support/slow-store.js';

useFakeClock();
captureLog();

const tags = ({ value }) => [`price:${value}`];

describe.each(STORES)('with %s', (_, makeStore) => {
  describe('invalidateTags', () => {
    function workflow(options = {}) {
      const made = controlledWorkflow({ ttl: 1_000, store: makeStore(), tags, ...options });
      return { ...made, cache: new WorkflowCache([made.runner]) };
    }

    test('drops the results that have a tag, and no others', async () => {
      const { ask, warm, cache } = workflow({ tags: (_, result) => result });
      const lists = [['a', 'b'], ['b'], ['c'], [], ['__proto__', ''], ['a*', '{a}']];
      for (const [id, list] of lists.entries()) await warm(id, list);
      await cache.invalidateTags('a', 'c', '');

      const states = [];
      for (const id of lists.keys()) states.push((await ask(id)).state === 'resolved');
      expect(states).toEqual([false, true, false, true, false, true]);
    });

    test('keeps a run in progress from later callers, and from the store', async () => {
      const { ask, finish, cache, runs } = workflow();
      const early = await ask(1);
      await cache.invalidateTags('price:1');
      const late = [await ask(1), await ask(1)];
      await finish(0, 'old');
      await finish(1, 'new');

      const values = [early, ...late, await ask(1)].map(({ value }) => value);
      expect([values, runs.length]).toEqual([['old', 'new', 'new', 'new'], 2]);
    });

    test('keeps the failure of a run in progress from later callers', async () => {
      const { ask, fail, finish, cache } = workflow();
      const early = await ask(1);
      await cache.invalidateTags('price:1');
      const late = await ask(1);
      const error = await fail(0);
      await finish(1, 'found');
      expect([early.error, late.value]).toEqual([error, 'found']);
    });

    test('leaves a run in progress alone if it turns out not to have the tag', async () => {
      const { ask, finish, cache } = workflow();
      await ask(1);
      await cache.invalidateTags('price:2');
      const late = await ask(1);
      await finish(0, 'one');
      expect([late.value, (await ask(1)).value]).toEqual(['one', 'one']);
    });

    test('keeps a refresh in progress from being stored', async () => {
      const { ask, warm, finish, cache } = workflow();
      await warm(1, 'old');
      await pass(500);
      await ask(1);
      await cache.invalidateTags('price:1');
      await finish(1, 'also old');
      expect((await ask(1)).state).toBe('pending');
    });
  });

  describe.each(STORES)('tags rise to a page on %s', (_, makePageStore) => {
    /** `show` is how the page's step reads the price. The page has no `tags` of its own. */
    function shop(show, options = {}, signature = {}) {
      const db = { cents: 1, pages: 0, gate: undefined };
      const read = async (input) => {
        const { cents } = db;
        await db.gate?.promise;
        return Array.isArray(input) ? new Map(input.map((id) => [id, `${cents}`])) : cents;
      };
      const cache = { ttl: 1_000, tags, store: makeStore(), ...options };
      const price = cachedWorkflow(cache, read, { name: 'price', ...signature }).runner;
      const render = async (id) => (db.pages++, Number(await show(price, id)));
      const page = cachedWorkflow({ ttl: 1_000, store: makePageStore() }, render).runner;
      const site = cachedWorkflow({ ttl: 1_000 }, (id) => page.run(id)).runner;
      const all = new WorkflowCache([site, page, price]);
      return { db, price, page, site, all };
    }
    const direct = (price, id) => price.run(id);

    async function expectRise({ db, site, all }) {
      expect(await site.run(new Id(1))).toBe(1);
      db.cents = 2;
      await all.invalidateTags('price:2');
      expect(await site.run(new Id(1))).toBe(1);
      await all.invalidateTags('price:1');
      expect(await site.run(new Id(1))).toBe(2);
    }

    test('from a load, through any number of levels', () => expectRise(shop(direct)));

    test.each([0, 500])('from a hit that is %p ms old', async (age) => {
      const made = shop(direct);
      await made.price.run(new Id(1));
      await pass(age);
      await expectRise(made);
    });

    test('from a load that somebody else started', async () => {
      const made = shop(direct);
      made.db.gate = deferred();
      const calls = [made.price.run(new Id(1)), flush().then(() => made.site.run(new Id(1)))];
      await flush();
      await flush();
      made.db.gate.resolve();
      await Promise.all(calls);
      await expectRise(made);
    });

    test('through a workflow that has no cache', () => {
      const through = (price, id) => {
        class Steps {
          @TwEntrypoint({ params: [Id], returns: Anything })
          static read(given) {
            return price.run(given);
          }
        }
        const builder = new TwContainerBuilder().addComponents(Steps);
        return builder.build({ input: Id, output: Anything }).run(id);
      };
      return expectRise(shop(through));
    });

    test('from an item of a batch', () => {
      const fromBatch = async (price, id) => (await price.run([id, new Id(7)])).get(id);
      return expectRise(shop(fromBatch, { batch: {} }, BATCH));
    });

    test('from a run that bypasses its cache', () =>
      expectRise(shop((price, id) => price.run(id, { cache: 'bypass' }))));

    test('through a cached workflow that fails', () => {
      let check;
      const caught = (price, id) => {
        const refuse = async (given) => Promise.reject(await price.run(given));
        check ??= cachedWorkflow({ ttl: 1_000 }, refuse).runner;
        return check.run(id).catch((cents) => cents);
      };
      return expectRise(shop(caught));
    });

    test('from what peek gives', async () => {
      const peek = async (price, id) =>
        (await new WorkflowCache([]).peek(price, id)).value ?? price.run(id);
      const made = shop(peek);
      await made.price.run(new Id(1));
      await expectRise(made);
    });

    test('also when the page is still being made', async () => {
      const rendering = deferred();
      const { db, page, all } = shop((price, id) => price.run(id).finally(() => rendering.promise));
      const early = watch(page.run(new Id(1)));
      await flush();
      db.cents = 2;
      await all.invalidateTags('price:1');
      const late = page.run(new Id(1));
      rendering.resolve();
      expect([await late, early.value, await page.run(new Id(1))]).toEqual([2, 1, 2]);
    });

    test.each([
      ['whose `tags` failed', () => 'oops', direct],
      [
        'that are too many',
        ({ value }) => Array.from({ length: 1_500 }, (_, n) => `${value}/${n}`),
        (price, id) => price.run(new Id(7)).then(() => price.run(id)),
      ],
    ])('as unknown, which any tag drops, from results %s', async (_, tags, show) => {
      const { db, page, all } = shop(show, { tags });
      await page.run(new Id(1));
      await page.run(new Id(1));
      expect(db.pages).toBe(1);
      await all.invalidateTags('anything');
      await page.run(new Id(1));
      expect(db.pages).toBe(2);
    });
  });
});

test('a page that found no price is dropped by the tag of the new one', async () => {
  let cents = 0;
  const price = cachedWorkflow({ ttl: 1_000, tags }, () => cents || Promise.reject('none')).runner;
  const page = cachedWorkflow({ ttl: 1_000 }, (id) => price.run(id).catch(String)).runner;
  expect(await page.run(new Id(1))).toBe('none');
  cents = 2;
  await new WorkflowCache([page, price]).invalidateTags('price:1');
  expect(await page.run(new Id(1))).toBe(2);
});

test('tags rise to the right page when `restore` waits in a limiter', async () => {
  let cents = 1;
  const queue = new PQueue({ concurrency: 1 });
  const context = { restore: (_, run) => queue.add(run) };
  const price = cachedWorkflow({ ttl: 1_000, tags }, () => cents).runner;
  const page = cachedWorkflow({ ttl: 1_000 }, (id) => price.run(id), { context }).runner;
  const both = () => Promise.all([1, 2].map((id) => page.run(new Id(id))));
  await both();
  cents = 2;
  await new WorkflowCache([page, price]).invalidateTags('price:2');
  expect(await both()).toEqual([1, 2]);
});

test('a page made while a slow store invalidates its price is dropped too', async () => {
  const store = slowStore();
  let cents = 1;
  const price = cachedWorkflow({ ttl: 1_000, tags, store: store.cache }, () => cents).runner;
  const page = cachedWorkflow({ ttl: 1_000 }, (id) => price.run(id)).runner;
  await price.run(new Id(1));
  cents = 2;
  store.holds = (operation) => !operation.endsWith('get');
  const invalidating = new WorkflowCache([page, price]).invalidateTags('price:1');
  await flush();
  const meanwhile = page.run(new Id(1));
  await flush();
  store.holds = () => false;
  while (store.held.length > 0) await store.held[0].land();
  await Promise.all([invalidating, meanwhile]);

  expect(await page.run(new Id(1))).toBe(2);
});
