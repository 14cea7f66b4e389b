import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { Decimal } from 'decimal.js';
import { A, flaky, HOUR, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';

const redis = useRedis();

const storage = new AsyncLocalStorage();
const tenant = () => storage.getStore();
const context = { capture: tenant, restore: (value, run) => storage.run(value, run) };
const whoAmI = { who: { returns: Out, run: async () => tenant() ?? 'nobody' } };
const withContext = (own = {}) => ({ output: Out, workflow: { context: { ...context, ...own } } });

describe("a job's context", () => {
  test('is captured by enqueue(), and restored on another app', async () => {
    const place = placeOn(redis);
    const { run } = await place.start(whoAmI, { ...withContext(), worker: undefined });
    await place.start(whoAmI, { ...withContext(), worker: { concurrency: 4 } });
    const tenants = ['a', { id: 7n, since: new Date(0) }, 0, 'd'];

    expect(await Promise.all(tenants.map((each) => storage.run(each, run)))).toEqual(tenants);
  });

  test('is undefined for a job that was stored with none', async () => {
    const place = placeOn(redis);
    const { run } = await place.start(whoAmI, { output: Out, worker: undefined });
    const restored: unknown[] = [];
    const restore = (value, next) => (restored.push(value), storage.run('default', next));
    await place.start(whoAmI, withContext({ restore }));

    expect(await storage.run('a', run)).toBe('default');
    expect(restored).toEqual([undefined]);
  });

  test("is not that of the app's start, nor what an earlier job entered", async () => {
    const other = new AsyncLocalStorage();
    const steps = {
      who: {
        returns: Out,
        run() {
          const seen = [tenant(), other.getStore()];
          other.enterWith('a step');
          return seen;
        },
      },
    };
    const restore = (value, next) => (value && storage.enterWith(value), next());
    const { run } = await other.run('start-up', () =>
      placeOn(redis).start(steps, withContext({ restore })),
    );

    const jobs = ['a', undefined, undefined].map((each) => storage.run(each, run));

    expect((await Promise.all(jobs)).flat().filter(Boolean)).toEqual(['a']);
  });

  test.each([false, true])(
    'surrounds each attempt, and each undo on its own (checkpoints: %s)',
    async (checkpoints) => {
      const seen: string[] = [];
      let restores = 0;
      const restore = (value, next) => storage.run(`${tenant() ?? ''}${value}${++restores}`, next);
      const note = (what: string) => () => seen.push(`${what} ${tenant()}`);
      const steps = {
        charge: { returns: A, compensate: 'refund', run: note('charge') },
        refund: note('refund'),
        ship: { params: [A], returns: Out, run: () => (note('ship')(), raise()) },
      };
      const { run } = await placeOn(redis).start(steps, {
        ...withContext({ restore }),
        checkpoints,
      });

      await errorOf(storage.run('a', run, undefined, { attempts: 2 }));

      expect(seen).toEqual(
        checkpoints
          ? ['charge a1', 'ship a1', 'ship a2', 'refund a3']
          : ['charge a1', 'ship a1', 'refund a2', 'charge a3', 'ship a3', 'refund a4'],
      );
    },
  );

  test('keeps a worker that has no "context" from running it, until one that has retries it', async () => {
    const place = placeOn(redis);
    const { queue } = await place.start(whoAmI, { ...withContext(), worker: undefined });
    let calls = 0;
    const without = await place.start(
      { who: { returns: Out, run: () => ++calls } },
      { output: Out },
    );
    const id = await storage.run('a', () => queue.enqueue(undefined, { attempts: 3 }));

    const error = await errorOf(queue.result(id));

    expect(error).toMatchObject({
      code: 'UNREADABLE_JOB',
      message: expect.stringContaining('no "context"'),
    });
    expect(calls).toBe(0);
    await without.app.close();
    await place.retryByHand();
    await place.start(whoAmI, withContext());
    expect(await queue.result(id)).toBe('a');
  });
});

describe('a context that misbehaves', () => {
  test.each([
    ['throws', () => raise(new Error('no tenant')), 'no tenant'],
    ['is async', async () => 'a', 'promise'],
    ['gives what cannot be stored', () => ({ user: { log() {} } }), 'context.user.log'],
  ])('fails enqueue(), which adds no job, when capture %s', async (_, capture, text) => {
    const { queue } = await placeOn(redis).start(whoAmI, withContext({ capture }));

    const error = await errorOf(queue.enqueue(undefined, { id: 'job' }));

    expect(error).toMatchObject({ code: 'CONTEXT_FAILED', message: expect.stringContaining(text) });
    expect(error.message).toContain('context.capture');
    expect(await queue.status('job')).toBeUndefined();
  });

  test('fails the job when restore does not call run', async () => {
    const { run } = await placeOn(redis).start(whoAmI, withContext({ restore: async () => 'x' }));
    await expect(run()).rejects.toMatchObject({ code: 'CONTEXT_FAILED' });
  });

  test('costs one attempt when restore throws', async () => {
    const connect = flaky();
    const restore = (value, next) => (connect(), storage.run(value, next));
    const { run } = await placeOn(redis).start(whoAmI, withContext({ restore }));

    expect(await storage.run('a', run, undefined, { attempts: 2 })).toBe('a');
  });

  const chargeAnd = (ship: () => unknown, refunds: unknown[]) => ({
    charge: { returns: A, compensate: 'refund', run: () => 'payment' },
    refund: (payment) => refunds.push([payment, tenant()]),
    ship: { params: [A], returns: Out, run: ship },
  });

  test('still has saved steps undone when restore fails the last attempt', async () => {
    const refunds = [];
    let restores = 0;
    const restore = (value, next) => (++restores === 2 ? raise() : storage.run(value, next));
    const options = { ...withContext({ restore }), checkpoints: true };
    const { run } = await placeOn(redis).start(
      chargeAnd(() => raise(), refunds),
      options,
    );

    const error = await errorOf(storage.run('a', run, undefined, { attempts: 2 }));

    expect(error.code).toBe('CONTEXT_FAILED');
    expect(refunds).toEqual([['payment', 'a']]);
  });

  test.each([false, true])(
    'has the steps undone when restore fails after them (checkpoints: %s)',
    async (checkpoints) => {
      const refunds = [];
      const commit = flaky();
      const restore = (value, next) => storage.run(value, next).then(commit);
      const steps = chargeAnd(() => 'sent', refunds);
      const { run } = await placeOn(redis).start(steps, {
        ...withContext({ restore }),
        checkpoints,
      });

      await expect(storage.run('a', run)).rejects.toMatchObject({ code: 'CONTEXT_FAILED' });
      expect(refunds).toEqual([['payment', 'a']]);
    },
  );

  test('surrounds the undo of a job that is cancelled between attempts', async () => {
    const refunds = [];
    const steps = chargeAnd(() => raise(), refunds);
    const options = { ...withContext(), checkpoints: true };
    const { queue, reaches } = await placeOn(redis).start(steps, options);
    const id = await storage.run('a', () =>
      queue.enqueue(undefined, { attempts: 2, backoff: HOUR }),
    );
    await reaches(id, 'delayed');

    await storage.run('b', () => queue.cancel(id));

    await expect(queue.result(id)).rejects.toMatchObject({ code: 'CANCELLED' });
    expect(refunds).toEqual([['payment', 'a']]);
  });
});

describe('codecs', () => {
  const decimal = { type: Decimal, encode: String, decode: (text) => new Decimal(text) };
  const steps = () => {
    const ship = flaky();
    return {
      tax: { params: [In], returns: A, run: ({ net }) => net.times('0.19') },
      total: {
        params: [In, A],
        returns: Out,
        run: ({ net, link }, tax) => (ship(), { gross: net.plus(tax), link }),
      },
    };
  };
  const options = (codecs) => ({ input: In, output: Out, checkpoints: true, workflow: { codecs } });
  const order = { net: new Decimal('0.1'), link: new URL('https://shop.example/a?b') };

  test("carry a job's input, checkpoints and result", async () => {
    const { run } = await placeOn(redis).start(steps(), options([decimal]));

    const { gross, link } = await run(order, { attempts: 2 });

    expect(gross).toBeInstanceOf(Decimal);
    expect([`${gross}`, link.searchParams.has('b')]).toEqual(['0.119', true]);
  });

  test('are offered where one is missing', async () => {
    const { run } = await placeOn(redis).start(steps(), options([]));
    await expect(run(order)).rejects.toThrow(/input\.net.*"codecs": \{ type: Decimal/);
  });

  test('that throws fails enqueue(), and is named', async () => {
    const broken = { ...decimal, encode: () => raise(new Error('no digits')) };
    const { run } = await placeOn(redis).start(steps(), options([broken]));
    await expect(run(order)).rejects.toThrow(/Decimal.*no digits/);
  });

  test('that a worker lacks make the job unreadable there', async () => {
    const place = placeOn(redis);
    const { run } = await place.start(steps(), { ...options([decimal]), worker: undefined });
    await place.start(steps(), options([]));

    const error = await errorOf(run(order));

    expect(error).toMatchObject({
      code: 'UNREADABLE_JOB',
      message: expect.stringContaining('Decimal'),
    });
  });
});
