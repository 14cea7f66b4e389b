import { beforeEach, expect, test } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { until } from '../../../support/async.js';
import { Anything, cachedWorkflow } from '../../support/harness.js';
import { Money } from '../../support/values.js';
import { BY_ID, PATIENT, shop } from './shop.js';

let workflows = 0;

/**
 * What the cache promises on every shared store. `connect` gives a new connection to one and the
 * same store, which is not emptied between tests.
 */
export function testPromises(connect, options = {}, { isRedis = true } = {}) {
  const { lease, near } = options as { lease?: number; near?: boolean };
  let name, source;
  beforeEach(() => void ([name, source] = [`prices-${++workflows}`, { price: 1 }]));
  const replica = (more = {}, other = '') =>
    shop(connect(), { ...options, ...more }, { source, name: name + other });
  /** With `near`, another replica hears of a change a moment later. */
  const expectFrom = async (other, id, price) => {
    if (near) await until(async () => (await other.get(id)) === price);
    expect(await other.get(id)).toBe(price);
  };

  test('a hit in another replica has its classes, until an invalidation', async () => {
    const [first, second] = [replica({ classes: [Money] }), replica({ classes: [Money] })];
    source.price = new Money([new Date(5), 'é\ud800"']);
    await first.get();
    expect(await second.get()).toStrictEqual(source.price);
    expect(second.runs).toBe(0);

    source.price = 2;
    await first.runner.invalidate(1);
    expect(await first.get()).toBe(2);
    await expectFrom(second, 1, 2);
  });

  test('a batch loads only what is missing, and invalidates only what is named', async () => {
    const [first, second] = [replica({ batch: true }), replica({ batch: true })];
    const ids = Array.from({ length: 300 }, (_, id) => id);
    await first.get(ids);
    source.price = 2;
    await first.runner.invalidate([0, 299]);
    const prices = await second.get([...ids, 300]);

    expect([...prices.keys()].filter((id) => prices.get(id) === 2)).toEqual([0, 299, 300]);
    expect(await second.get([...ids, 300])).toEqual(prices);
    expect(second.runs).toBe(1);
  });

  test('a tag drops its entries in every replica, and no others', async () => {
    const [first, second] = [replica(BY_ID), replica(BY_ID)];
    for (const one of [first, second]) await Promise.all([one.get(1), one.get(2)]);
    source.price = 2;
    await first.cache.invalidateTags('product 1');

    expect([await first.get(1), await first.get(2)]).toEqual([2, 1]);
    await expectFrom(second, 1, 2);
    expect([await second.get(2), second.runs]).toEqual([1, 0]);
  });

  test('entries that get a new tag at the same time are all kept', async () => {
    const one = replica({ tags: () => [name] });
    for (let round = 0; round < 2; round++) await Promise.all([1, 2, 3].map(one.get));
    expect(one.runs).toBe(3);
  });

  test('a tag rises to a workflow that has none', async () => {
    const prices = replica(BY_ID);
    const show = async (id) => `costs ${await prices.get(id)}`;
    const cache = { ...PATIENT, ...options, store: connect() };
    const signature = { name: `${name}-page`, input: Number, output: Anything };
    const page = cachedWorkflow(cache, show, signature).runner;
    await Promise.all([page.run(1), page.run(2)]);
    source.price = 2;
    await new WorkflowCache([prices.runner, page]).invalidateTags('product 1');
    expect([await page.run(1), await page.run(2)]).toEqual(['costs 2', 'costs 1']);
  });

  test.each([
    ['a tag', (one) => one.cache.invalidateTags('product 1')],
    ['clear', (one) => one.cache.clear(one.runner)],
  ])('%s holds for a run in flight, and for who joins it', async (_, invalidate) => {
    const loader = replica(BY_ID);
    const slow = await loader.startSlowRun();
    source.price = 2;
    await invalidate(isRedis ? replica(BY_ID) : loader);
    const late = loader.get();

    expect([await slow.finish(), await late, await replica(BY_ID).get()]).toEqual([1, 2, 2]);
  });

  test('another tag does not cost a run in flight its entry', async () => {
    const loader = replica(BY_ID);
    const slow = await loader.startSlowRun();
    await loader.cache.invalidateTags('product 2');
    await slow.finish();
    await loader.get();
    expect(loader.runs).toBe(1);
  });

  test('clear drops the entries of one workflow, and nothing else', async () => {
    const [first, second, other, store] = [replica(), replica(), replica({}, '-other'), connect()];
    await Promise.all([first.get(1), first.get(2), other.get(1), store.set(name, 'mine')]);
    await second.get(2);
    source.price = 2;
    await first.cache.clear(first.runner);

    expect([await first.get(1), await other.get(1), await store.get(name)]).toEqual([2, 1, 'mine']);
    await expectFrom(second, 2, 2);
  });

  test('a set that was not awaited does not undo a later invalidation', async () => {
    const one = replica();
    const setting = one.cache.set(one.runner, 1, 'old');
    await one.runner.invalidate(1);
    await setting;
    expect([await one.get(), await replica().get()]).toEqual([1, 1]);
  });

  test('set replaces an entry, and a run that began earlier does not undo it', async () => {
    const [first, second] = [replica(), replica()];
    const slow = await (lease ? second : first).startSlowRun();
    await first.cache.set(first.runner, 1, 'set');
    await slow.finish();
    expect([await first.get(), await second.get()]).toEqual(['set', 'set']);

    await first.cache.set(first.runner, 1, () => 'cannot be stored');
    expect(await first.get()).toBe(1);
  });
}
