import { describe, expect, test } from '@jest/globals';
import { deferred, until } from '../support/async.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';
import { forkWorker, QUICK_RECOVERY } from './support/processes.js';
import { fail, orderOf, receiptOf, Script, shopOn } from './support/shop.js';

const redis = useRedis();
const never = () => new Promise(() => {});

/** A shop whose worker process has got as far as `call` with one job, and hangs there. */
async function stuckAt(call: string, { checkpoints = true, worker = {}, on = {} } = {}) {
  const shop = shopOn(redis, { checkpoints, worker: { ...QUICK_RECOVERY, ...worker } });
  const { queue } = await shop.start({ worker: undefined });
  const child = await forkWorker(shop.options);
  const stuck = deferred();
  Object.assign(child.script.on, on, { [call]: () => stuck.promise });
  await queue.enqueue(orderOf('a', 'b'), { id: 'job' });
  await until(() => child.script.calls.includes(call));
  return { shop, queue, child, stuck };
}

test('1,000 jobs over 3 workers survive the death of one, and no saved step runs twice', async () => {
  const worker = { ...QUICK_RECOVERY, lockDuration: 5_000, concurrency: 8 };
  const shop = shopOn(redis, { checkpoints: true, worker });
  const { queue } = await shop.start({ worker: undefined });
  const runs = new Map<string, number>();
  const midRun = deferred();
  class Counter extends Script {
    constructor(private readonly lifespan = Infinity) {
      super();
    }

    override async play(call: string, _signal: AbortSignal, firstSku?: string) {
      const [method, sku = firstSku] = call.split(' ');
      const key = `${sku} Shop.${method}`;
      runs.set(key, (runs.get(key) ?? 0) + 1);
      if (this.calls.push(call) < this.lifespan || method === 'hold') return;
      midRun.resolve();
      await never();
    }
  }
  const scripts = [new Counter(300), new Counter(), new Counter()];
  const [victim] = await Promise.all(scripts.map((script) => forkWorker(shop.options, script)));
  const ids = Array.from({ length: 1_000 }, (_, i) => `${i}`);
  await withBullMQ(shop, (other) => other.pause());
  await Promise.all(ids.map((id) => queue.enqueue(orderOf(id), { id })));
  await withBullMQ(shop, (other) => other.resume());

  await midRun.promise;
  await victim!.kill();
  const atDeath = await Promise.all(ids.map((id) => queue.status(id)));

  const receipts = await Promise.all(ids.map((id) => queue.result(id)));
  expect(receipts).toStrictEqual(ids.map((id) => receiptOf(id)));
  expect(runs.size).toBe(3_000);
  const atEnd = await Promise.all(ids.map((id) => queue.status(id)));
  const cutOff = atDeath.filter((_, i) => atEnd[i]!.attempts > 1);
  const saved = cutOff.flatMap((status) => status!.steps.map((step) => `${status!.id} ${step}`));
  const repeated = [...runs].filter(([, count]) => count > 1).map(([key]) => key);
  expect(saved.filter((key) => key.endsWith('Shop.hold'))).not.toEqual([]);
  expect(repeated.filter((key) => saved.includes(key))).toEqual([]);
  expect(repeated.length).toBeGreaterThan(0);
  expect(repeated.length).toBeLessThanOrEqual(cutOff.length);
  expect(cutOff.length).toBeLessThanOrEqual(worker.concurrency);
}, 120_000);

describe('after a worker is killed', () => {
  test('without checkpoints, the job starts over and nothing is undone', async () => {
    const { shop, queue, child } = await stuckAt('pay', { checkpoints: false });
    await child.kill();

    const { script } = await shop.start();

    expect(await queue.result('job')).toEqual(receiptOf('a', 'b'));
    expect(script.calls).toEqual(['hold a', 'hold b', 'pay', 'receipt']);
  });

  test('a cancellation that never reached it still holds, and its steps are undone', async () => {
    const { shop, queue, child } = await stuckAt('receipt');
    await child.kill();
    expect(await queue.cancel('job')).toBe(true);

    const { script } = await shop.start();

    await expect(queue.result('job')).rejects.toMatchObject({ code: 'CANCELLED' });
    expect(script.calls).toEqual(['refund', 'release b', 'release a']);
  });

  test('in mid-undo, the next undoes the rest, and fails with the first error', async () => {
    const on = { receipt: fail('out of paper') };
    const { shop, queue, child } = await stuckAt('release b', { on });
    await child.kill();
    expect(child.script.calls.slice(-3)).toEqual(['receipt', 'refund', 'release b']);

    const { script } = await shop.start();

    await expect(queue.result('job')).rejects.toThrow('out of paper');
    expect(script.calls).toEqual(['release b', 'release a']);
  });

  test.each([{ maxStalledCount: 0 }, { maxStartedAttempts: 1 }])(
    'more often than %j allows, the job is undone and fails',
    async (worker) => {
      const { shop, queue, child } = await stuckAt('receipt', { worker });
      await child.kill();

      const { script } = await shop.start();

      await expect(queue.result('job')).rejects.toMatchObject({ code: 'STALLED' });
      expect(script.calls).toEqual(['refund', 'release b', 'release a']);
    },
  );

  test('an undo that kills each worker is given up after two more starts', async () => {
    const { shop, queue, child } = await stuckAt('receipt', { worker: { maxStalledCount: 0 } });
    await child.kill();
    for (let start = 0; start < 2; start++) {
      const script = new Script();
      script.on.refund = never;
      const next = await forkWorker(shop.options, script);
      await until(() => script.calls.includes('refund'));
      await next.kill();
    }

    const { script } = await shop.start();

    expect((await errorOf(queue.result('job'))).code).toBe('STALLED');
    expect(script.calls).toEqual([]);
  });
});

describe.each([false, true])(
  'a stalled worker that comes back (checkpoints: %s)',
  (checkpoints) => {
    test.each(['succeeds', 'fails'])('changes nothing when its step %s', async (how) => {
      const { shop, queue, child, stuck } = await stuckAt('pay', { checkpoints });
      child.freeze();
      const successor = new Script();
      const printed = deferred();
      successor.on.receipt = () => printed.promise;
      await shop.start({}, successor);
      await until(() => successor.calls.includes('receipt'));
      const before = await redis.client.hgetall(shop.keyOf('job'));

      if (how === 'succeeds') stuck.resolve();
      else stuck.reject(new Error('too late'));
      child.thaw();
      expect(await child.close()).toBe(0);

      expect(child.script.calls.filter((call) => /release|refund/.test(call))).toEqual([]);
      const after = await redis.client.hgetall(shop.keyOf('job'));
      expect({ ...after, 'tw:progress': '' }).toEqual({ ...before, 'tw:progress': '' });
      printed.resolve();
      expect(await queue.result('job')).toEqual(receiptOf('a', 'b'));
    });
  },
);

test('a worker that loses its lock in mid-undo leaves the rest to its successor', async () => {
  const on = { receipt: fail('out of paper') };
  const { shop, queue, child, stuck } = await stuckAt('refund', { on });
  child.freeze();
  const { script } = await shop.start();
  await errorOf(queue.result('job'));

  stuck.resolve();
  child.thaw();
  await child.close();

  expect(child.script.calls.at(-1)).toBe('refund');
  expect(script.calls).toEqual(['refund', 'release b', 'release a']);
});
