import { describe, expect, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Option, optional, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { deferred, until } from '../support/async.js';
import { errorOf, startQueue, uniqueName, useRedis, withBullMQ } from './support/harness.js';
import { fail, Line, Order, orderOf, receiptOf, shopOn, STEPS } from './support/shop.js';

const redis = useRedis();

test.each([false, true])(
  'one app enqueues, another works, and real classes come back (checkpoints: %s)',
  async (checkpoints) => {
    const shop = shopOn(redis, { checkpoints });
    const { queue, script } = await shop.start();
    const id = await queue.enqueue(orderOf('a', 'b'));
    expect(await queue.status(id)).toEqual({ id, state: 'waiting', steps: [], attempts: 0 });

    const worker = await shop.start({ worker: {} });

    expect(await queue.result(id)).toStrictEqual(receiptOf('a', 'b'));
    expect(await queue.status(id)).toEqual({ id, state: 'completed', steps: STEPS, attempts: 1 });
    expect(worker.script.calls).toEqual(['hold a', 'hold b', 'pay', 'receipt']);
    expect(script.calls).toEqual([]);
    expect(worker.logs.filter(({ level }) => level !== 'log')).toEqual([]);
  },
);

test.each([false, true])(
  'the status of an active job says which steps are done (checkpoints: %s)',
  async (checkpoints) => {
    const { queue, script } = await shopOn(redis, { checkpoints }).start({ worker: {} });
    const paid = deferred();
    script.on.pay = () => paid.promise;
    const id = await queue.enqueue(orderOf('a'));

    await until(async () => (await queue.status(id))!.steps.length === 2);

    const steps = ['Shop.lines', 'Shop.hold'];
    expect(await queue.status(id)).toEqual({ id, state: 'active', steps, attempts: 1 });
    paid.resolve();
  },
);

describe('ids', () => {
  test('any string is an id of its own', async () => {
    const { queue } = await shopOn(redis).start({ worker: { concurrency: 4 } });
    const reserved = ['meta', 'wait', 'events', 'id', 'active', 'x', 'x:lock', 'id-x', '0', '42'];
    const odd = ['', ' ', ':', '0:1', 'a:b:c', '\0', '\n', '{tag}', '*', '__proto__', 'é', '😀'];
    const ids = [...reserved, ...odd, '\ud800', '\ud801', '\ufffd', 'x'.repeat(1e6)];

    for (const [i, id] of ids.entries()) {
      expect((await queue.enqueue(orderOf(`${i}`), { id })) === id).toBe(true);
    }

    const receipts = await Promise.all(ids.map((id) => queue.result(id)));
    expect(receipts).toEqual(ids.map((_, i) => receiptOf(`${i}`)));
  });

  test('an id that is retained does not run again, whatever the input', async () => {
    const { queue, script } = await shopOn(redis).start({ worker: {} });
    await Promise.all([1, 2, 3].map(() => queue.enqueue(orderOf('a'), { id: 'once' })));
    await queue.result('once');

    await queue.enqueue(orderOf('b'), { id: 'once' });
    await queue.result(await queue.enqueue(orderOf()));

    expect(await queue.result('once')).toEqual(receiptOf('a'));
    expect(script.calls).toEqual(['hold a', 'pay', 'receipt', 'pay', 'receipt']);
  });

  test('an id whose job has been removed is unknown, and can be used again', async () => {
    const shop = shopOn(redis, { checkpoints: true });
    const { queue } = await shop.start({ worker: { removeOnComplete: { count: 1 } } });
    await queue.result(await queue.enqueue(orderOf('a'), { id: 'first' }));
    await queue.result(await queue.enqueue(orderOf('b'), { id: 'second' }));

    expect(await redis.client.keys(`${shop.keyOf('first')}*`)).toEqual([]);
    expect(await queue.status('first')).toBeUndefined();
    expect(await queue.cancel('first')).toBe(false);
    await expect(queue.result('first')).rejects.toMatchObject({ code: 'JOB_NOT_FOUND' });
    await queue.enqueue(orderOf('c'), { id: 'first' });
    expect(await queue.result('first')).toEqual(receiptOf('c'));
  });

  test('an id that is no string is refused', async () => {
    const { queue } = await shopOn(redis).start();
    const calls = [
      queue.enqueue(orderOf(), { id: 7 as never }),
      queue.status(undefined as never),
      queue.result(7 as never),
      queue.cancel(null as never),
    ];
    const errors = await Promise.all(calls.map(errorOf));
    expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('INVALID_INPUT'));
  });
});

describe('input', () => {
  class Note {
    text = 'private';
  }
  const withNote = () => new Order([Object.assign(new Line('a'), { note: new Note() })]);

  test('one that cannot travel is refused with its class and path, and adds no job', async () => {
    const shop = shopOn(redis);
    const { queue } = await shop.start();

    const error = await errorOf(queue.enqueue(withNote(), { id: 'refused' }));

    expect(error.code).toBe('INVALID_INPUT');
    expect(error.message).toContain('input.lines[0].note is an instance of Note');
    expect(error.message).not.toContain('private');
    expect(await queue.status('refused')).toBeUndefined();
  });

  test('a class in "classes" travels', async () => {
    const { queue } = await shopOn(redis, { classes: [Note] }).start({ worker: {} });
    expect(await queue.result(await queue.enqueue(withNote()))).toEqual(receiptOf('a'));
  });

  test('a worker that lacks a class fails the job, and says which', async () => {
    const shop = shopOn(redis);
    const { queue } = await shop.start({ classes: [Note] });
    await shop.start({ worker: {} });

    await expect(queue.result(await queue.enqueue(withNote()))).rejects.toMatchObject({
      code: 'UNREADABLE_JOB',
      message: expect.stringContaining('The class Note is not known.'),
    });
  });

  test('a missing one is refused as run() would refuse it', async () => {
    const { queue } = await shopOn(redis).start();
    await expect(queue.enqueue(undefined)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  test('one past "sizeLimit" is refused', async () => {
    const { queue } = await shopOn(redis, { defaultJobOptions: { sizeLimit: 200 } }).start();
    await queue.enqueue(orderOf('a'));
    await expect(queue.enqueue(orderOf('a'.repeat(200)))).rejects.toMatchObject({
      code: 'INVALID_INPUT',
      message: expect.stringContaining('"sizeLimit" is 200'),
    });
  });
});

describe.each([false, true])('signatures (checkpoints: %s)', (checkpoints) => {
  const options = () => ({
    name: uniqueName(),
    connection: redis.connection,
    worker: {},
    checkpoints,
  });

  test('tuples and options travel', async () => {
    class Repeat extends WorkflowRunner.for({
      input: [Number, optional(Boolean)],
      output: [optional(String), BigInt],
    }) {}
    @Injectable()
    class Steps {
      @TwEntrypoint({ params: [Number, optional(Boolean)], returns: [optional(String), BigInt] })
      repeat(times: number, flag: Option<boolean>): [string | null, bigint] {
        return [flag.hasValue ? 'x'.repeat(times) : null, BigInt(times)];
      }
    }
    const { queue } = await startQueue(Repeat, [Steps], options());
    const run = async (input) => queue.result(await queue.enqueue(input));

    expect(await run([0, Option.some(false)])).toEqual([Option.some(''), 0n]);
    expect(await run([2, undefined])).toEqual([Option.none(), 2n]);
  });

  test('a workflow needs no input and no output', async () => {
    class Chore extends WorkflowRunner.for({}) {}
    let runs = 0;
    @Injectable()
    class Steps {
      @TwEntrypoint()
      work(): void {
        runs++;
      }
    }
    const { queue } = await startQueue(Chore, [Steps], options());

    expect(await queue.result(await queue.enqueue())).toBeUndefined();
    expect(runs).toBe(1);
  });
});

test('a job neither reads nor fills the cache of a cached workflow', async () => {
  const workflow = { cache: { ttl: 60_000 } };
  const { queue, script } = await shopOn(redis).start({ worker: {}, workflow });

  await queue.result(await queue.enqueue(orderOf()));
  await queue.result(await queue.enqueue(orderOf()));

  expect(script.calls).toEqual(['pay', 'receipt', 'pay', 'receipt']);
});

describe("BullMQ's options", () => {
  test('priority orders waiting jobs, and delay holds one back', async () => {
    const shop = shopOn(redis);
    const { queue } = await shop.start();
    const later = await queue.enqueue(orderOf('later'), { delay: 3_600_000 });
    const low = await queue.enqueue(orderOf('low'), { priority: 9 });
    await queue.enqueue(orderOf('high'), { priority: 1 });
    expect(await queue.status(low)).toMatchObject({ state: 'waiting' });

    const { script } = await shop.start({ worker: {} });
    await queue.result(low);

    const holds = script.calls.filter((call) => call.startsWith('hold'));
    expect(holds).toEqual(['hold high', 'hold low']);
    expect(await queue.status(later)).toMatchObject({ state: 'delayed' });
  });

  test("a job's own options override the defaults, unless they are undefined", async () => {
    const defaultJobOptions = { attempts: 3, backoff: 1 };
    const { queue, script } = await shopOn(redis, { defaultJobOptions }).start({ worker: {} });
    script.on.pay = fail('declined');

    for (const [attempts, expected] of [
      [2, 2],
      [undefined, 3],
    ]) {
      const id = await queue.enqueue(orderOf(), { attempts });
      await errorOf(queue.result(id));
      expect(await queue.status(id)).toMatchObject({ state: 'failed', attempts: expected });
    }
  });

  test('by default, a completed job is kept for a day and a failed one for a week', async () => {
    const shop = shopOn(redis);
    const { queue, script } = await shop.start({ worker: {} });
    const finish = async (id: string) =>
      queue.result(await queue.enqueue(orderOf(id), { id })).catch(() => {});
    const age = (set: string, id: string, hours: number) =>
      redis.client.zadd(`bull:${shop.name}:${set}`, Date.now() - hours * 3_600_000, `id-${id}`);
    for (const id of ['f-old', 'f-young', 'f-now']) script.on[`hold ${id}`] = fail('no stock');
    const ids = ['c-old', 'c-young', 'f-old', 'f-young'];
    for (const id of ids) await finish(id);
    await age('completed', 'c-old', 25);
    await age('completed', 'c-young', 23);
    await age('failed', 'f-old', 7 * 24 + 1);
    await age('failed', 'f-young', 7 * 24 - 1);

    await finish('c-now');
    await finish('f-now');

    const states = await Promise.all(ids.map(async (id) => (await queue.status(id))?.state));
    expect(states).toEqual([undefined, 'completed', undefined, 'failed']);
  });

  test('"prefix" keeps queues of one name apart', async () => {
    const shop = shopOn(redis);
    const { queue } = await shop.start({ prefix: '{eu}', worker: {}, checkpoints: true });

    await queue.result(await queue.enqueue(orderOf('a'), { id: 'here' }));

    expect(await withBullMQ(shop, (other) => other.getJob('id-here'))).toBeUndefined();
    expect(await redis.client.exists(`{eu}:${shop.name}:id-here`)).toBe(1);
  });

  test('"telemetry" reaches both the queue and the worker', async () => {
    const spans: string[] = [];
    const nothing = () => {};
    const span = {
      setSpanOnContext: nothing,
      setAttributes: nothing,
      addEvent: nothing,
      end: nothing,
    };
    const telemetry = {
      tracer: { startSpan: (name: string) => (spans.push(name), span) },
      contextManager: { active: nothing, getMetadata: nothing, with: (_, work) => work() },
    };
    const shop = shopOn(redis);
    const { queue } = await shop.start({ worker: {}, telemetry });

    await queue.result(await queue.enqueue(orderOf()));

    expect(spans).toEqual(
      expect.arrayContaining([`add ${shop.name}.Checkout`, `process ${shop.name}`]),
    );
  });

  test.each([
    [{ jobId: 'x' }, 'Option "jobId" of enqueue()'],
    [{ priority: 1.5 }, 'Option "priority"'],
    [{ attempts: -1 }, 'Option "attempts"'],
    [{ backoff: { delay: 5 } }, 'Option "backoff.type"'],
    ['an-id', 'Expected an object'],
  ])('enqueue refuses %j', async (options, text) => {
    const { queue } = await shopOn(redis).start();
    await expect(queue.enqueue(orderOf(), options as never)).rejects.toMatchObject({
      code: 'INVALID_INPUT',
      message: expect.stringContaining(text),
    });
  });
});
