import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { StepContext } from 'nestjs-typed-workflow';
import { In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';

const redis = useRedis();

const tenants = new AsyncLocalStorage<unknown>();
const as = <T>(tenant: unknown, work: () => T) => tenants.run(tenant, work);
const context = { capture: () => tenants.getStore(), restore: as };
const idScope = (tenant) => tenant;
const steps = {
  bill: {
    params: [In, StepContext],
    returns: Out,
    run: (total, { idempotencyKey }) => ({
      tenant: tenants.getStore(),
      total,
      idempotencyKey,
    }),
  },
};
const start = (place, options = {}) =>
  place.start(steps, { input: In, output: Out, workflow: { context }, ...options });

describe('with idScope', () => {
  test('two tenants have a job each under one id, with keys of their own', async () => {
    const { run, warnings } = await start(placeOn(redis), { idScope });

    const acme = await as('acme', () => run(10, { id: 'order-1' }));
    const zeta = await as('zeta', () => run(99, { id: 'order-1' }));
    const again = await as('acme', () => run(11, { id: 'order-1' }));

    expect(acme).toMatchObject({ tenant: 'acme', total: 10 });
    expect(zeta).toMatchObject({ tenant: 'zeta', total: 99 });
    expect(zeta.idempotencyKey).not.toBe(acme.idempotencyKey);
    expect(again).toEqual(acme);
    expect(warnings('idScope')).toEqual([]);
  });

  test.each([['order-1'], [undefined]])(
    "no method reaches another's job (id: %s)",
    async (given) => {
      const { queue } = await start(placeOn(redis), { idScope, worker: undefined });
      const id = await as('acme', () => queue.enqueue(10, { id: given }));

      await as('zeta', async () => {
        expect(await queue.status(id)).toBeUndefined();
        expect(await queue.cancel(id)).toBe(false);
        expect(await errorOf(queue.result(id))).toMatchObject({ code: 'JOB_NOT_FOUND' });
      });

      await as('acme', async () => {
        expect(await queue.status(id)).toMatchObject({ id, state: 'waiting' });
        expect(await queue.cancel(id)).toBe(true);
        expect(await errorOf(queue.result(id))).toMatchObject({ code: 'CANCELLED' });
      });
    },
  );

  test('contexts that differ share the ids of their one scope', async () => {
    const { run } = await start(placeOn(redis), { idScope: ({ tenant }) => tenant });

    await as({ tenant: 'acme', user: 'ann' }, () => run(10, { id: 'a' }));

    expect((await as({ tenant: 'acme', user: 'bob' }, () => run(11, { id: 'a' }))).total).toBe(10);
  });

  test('no two pairs of a scope and an id share a job, whatever their characters', async () => {
    const { run, runner } = await start(placeOn(redis), { idScope, worker: { concurrency: 20 } });
    const idsInEvents: string[] = [];
    runner.events$.subscribe(({ type, jobId }) => type === 'run:start' && idsInEvents.push(jobId));
    const piece = fc.constantFrom('a', '1', '.', '-', ':', '","', '{x}', '\0', '\ud800', '\ud801');
    const text = fc.string({ unit: piece, maxLength: 3 });
    const cuts = ['a.a.a', 'a-a-a', 'a:a:a', 'a","a","a'].flatMap((whole) =>
      [...whole].flatMap((_, i) => [0, 1].map((gap) => [whole.slice(0, i), whole.slice(i + gap)])),
    );
    const all = [...cuts, ...fc.sample(fc.tuple(text, text), { seed: 1, numRuns: 60 })];
    all.push(['a'.repeat(65), 'meta'], ['\ud800', 'a'], ['\ud801', 'a']);
    const pairs = [...new Map(all.map((pair) => [JSON.stringify(pair), pair])).values()];

    const bills = await Promise.all(pairs.map(([to, id], i) => as(to, () => run(i, { id }))));

    expect(bills).toMatchObject(pairs.map(([tenant], total) => ({ tenant, total })));
    expect(idsInEvents.sort()).toEqual(pairs.map(([, id]) => id).sort());
  });

  test.each([
    ['no context', undefined, { idScope }, /gave undefined.*Call the queue inside a context/],
    ['a number', 7, { idScope }, /gave a number, and must give a string/],
    ['a promise', 'a', { idScope: async () => raise() }, /gave a promise/],
    ['a throw', 'a', { idScope: () => raise() }, /failed: down/],
    ['no "context" option', 'a', { idScope, workflow: {} }, /has no "context"/],
  ])('each method refuses a caller without a scope: %s', async (_, tenant, options, message) => {
    const place = placeOn(redis);
    const { queue } = await start(place, options);

    const calls = as(tenant, () => [
      queue.enqueue(1),
      queue.status('a'),
      queue.result('a'),
      queue.cancel('a'),
    ]);

    const refusal = { code: 'CONTEXT_FAILED', message: expect.stringMatching(message) };
    expect(await Promise.all(calls.map(errorOf))).toMatchObject(Array(4).fill(refusal));
    expect(await redis.client.keys(`bull:${place.name}:*-*-*-*`)).toEqual([]);
  });

  test('an abort ends result() while its job is being looked for', async () => {
    const { queue } = await start(placeOn(redis), { idScope, redisTimeout: 600_000 });
    await as('acme', () => queue.status('warm'));
    const caller = new AbortController();
    redis.server.freeze();

    const wait = as('acme', () => queue.result('a', { signal: caller.signal }));
    caller.abort('gone');

    expect(await errorOf(wait).finally(() => redis.server.thaw())).toBe('gone');
  });
});

describe('a job from before idScope was turned on', () => {
  async function turnedOn(owner: unknown, options = {}) {
    const place = placeOn(redis);
    const before = await start(place, { worker: undefined });
    await as(owner, () => before.queue.enqueue(10, { id: 'order-1' }));
    return start(place, { idScope: options.idScope ?? idScope });
  }

  test("is still its tenant's, and is not run twice", async () => {
    const { run, queue } = await turnedOn('acme');

    expect((await as('acme', () => run(11, { id: 'order-1' }))).total).toBe(10);
    expect(await as('acme', () => queue.status('order-1'))).toMatchObject({ state: 'completed' });
  });

  test.each([
    ['its argument', idScope],
    ['the ambient tenant', () => tenants.getStore()],
  ])("is not another's, if idScope reads %s", async (_, idScope) => {
    const { run, queue } = await turnedOn('acme', { idScope });

    expect(await as('zeta', () => queue.status('order-1'))).toBeUndefined();
    expect(await as('zeta', () => queue.cancel('order-1'))).toBe(false);
    expect((await as('zeta', () => run(99, { id: 'order-1' }))).total).toBe(99);
  });

  test('with no context is only for callers with none', async () => {
    const { queue } = await turnedOn(undefined, { idScope: (tenant) => tenant ?? 'system' });

    expect(await as('acme', () => queue.status('order-1'))).toBeUndefined();
    expect((await queue.result('order-1')).total).toBe(10);
  });

  test("gives way to the tenant's scoped job, if it has one too", async () => {
    const place = placeOn(redis);
    const [scoped, shared] = [await start(place, { idScope }), await start(place)];
    await as('acme', () => scoped.run(10, { id: 'a' }));
    await as('acme', () => shared.run(11, { id: 'a' }));

    expect((await as('acme', () => scoped.queue.result('a'))).total).toBe(10);
  });
});

describe('without idScope', () => {
  test('ids are shared, and the first id that comes with a context is logged', async () => {
    const { run, warnings } = await start(placeOn(redis));
    await as('acme', () => run(1));
    await run(2, { id: 'no context' });
    expect(warnings('idScope')).toEqual([]);

    await as('acme', () => run(10, { id: 'a' }));
    const second = await as('zeta', () => run(99, { id: 'a' }));

    expect(second.tenant).toBe('acme');
    expect(warnings('idScope')).toHaveLength(1);
  });

  test('"idScope: false" says that this is meant', async () => {
    const { run, warnings } = await start(placeOn(redis), { idScope: false });

    await as('acme', () => run(10, { id: 'a' }));

    expect((await as('zeta', () => run(99, { id: 'a' }))).tenant).toBe('acme');
    expect(warnings('idScope')).toEqual([]);
  });

  test('anything else is refused at start-up', async () => {
    await expect(start(placeOn(redis), { idScope: true })).rejects.toThrow('"idScope"');
  });
});
