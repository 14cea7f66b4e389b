import { describe, expect, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import {
  each,
  listOf,
  type Option,
  optional,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { serve } from '../devtools/serve.js';
import { deferred, until } from '../support/async.js';
import { errorOf, startQueue, uniqueName, useRedis, withBullMQ } from './support/harness.js';
import { Checkout, fail, orderOf, receiptOf, Script, Shop, shopOn, STEPS } from './support/shop.js';

const redis = useRedis();
const HOUR = 3_600_000;
const options = () => ({
  name: uniqueName(),
  connection: redis.connection,
  worker: {},
  checkpoints: true,
});

test('the next attempt goes on from the last saved step or item, and undoes nothing', async () => {
  const { queue, script } = await shopOn(redis).start({ worker: {}, checkpoints: true });
  script.once('hold b', fail('down'));
  script.once('receipt', fail('down'));

  const id = await queue.enqueue(orderOf('a', 'b', 'c'), { attempts: 3 });

  expect(await queue.result(id)).toStrictEqual(receiptOf('a', 'b', 'c'));
  const holds = ['hold a', 'hold b', 'hold b', 'hold c'];
  expect(script.calls).toEqual([...holds, 'pay', 'receipt', 'receipt']);
  expect(await queue.status(id)).toEqual({ id, state: 'completed', steps: STEPS, attempts: 3 });
});

test('the final failure undoes the steps of every attempt, latest first', async () => {
  const { queue, script } = await shopOn(redis).start({ worker: {}, checkpoints: true });
  script.once('hold b', fail('down'));
  script.once('pay', fail('down'));
  script.on.receipt = fail('for good');

  const id = await queue.enqueue(orderOf('a', 'b'), { attempts: 3 });

  await expect(queue.result(id)).rejects.toThrow('for good');
  expect(script.calls).toEqual([
    ...['hold a', 'hold b', 'hold b', 'pay', 'pay', 'receipt'],
    ...['refund', 'release b', 'release a'],
  ]);
});

test('an undo that fails is logged, and the rest still run', async () => {
  const { queue, script, logs } = await shopOn(redis).start({ worker: {}, checkpoints: true });
  script.on.receipt = fail('for good');
  script.on.refund = fail('bank is down');

  await expect(queue.result(await queue.enqueue(orderOf('a')))).rejects.toThrow('for good');

  expect(script.calls.slice(-2)).toEqual(['refund', 'release a']);
  expect(logs).toContainEqual({ level: 'error', message: expect.stringMatching(/bank is down/) });
});

test('a job keeps to its checkpoints on a worker that has them off', async () => {
  const shop = shopOn(redis);
  const first = await shop.start({ worker: {}, checkpoints: true });
  first.script.on.pay = fail('down');
  const id = await first.queue.enqueue(orderOf('a'), { attempts: 2, backoff: HOUR });
  await until(async () => (await first.queue.status(id))!.state === 'delayed');
  expect((await first.queue.status(id))!.steps).toEqual(['Shop.lines', 'Shop.hold']);
  await first.app.close();

  const { queue, script } = await shop.start({ worker: {} });
  await withBullMQ(shop, (other) => other.promoteJobs());

  expect(await queue.result(id)).toEqual(receiptOf('a'));
  expect(script.calls).toEqual(['pay', 'receipt']);
});

test('a job that was undone starts over when it is retried by hand', async () => {
  const shop = shopOn(redis);
  const { queue, script } = await shop.start({ worker: {}, checkpoints: true });
  script.once('pay', fail('down'));
  const id = await queue.enqueue(orderOf('a'));
  await errorOf(queue.result(id));

  await withBullMQ(shop, (other) => other.retryJobs());

  expect(await queue.result(id)).toEqual(receiptOf('a'));
  expect(script.calls).toEqual(['hold a', 'pay', 'release a', 'hold a', 'pay', 'receipt']);
});

test('nones, fallbacks, tuples and per-run components are restored as they were', async () => {
  class Flow extends WorkflowRunner.for({ input: Number, output: Date }) {}
  const calls: unknown[] = [];
  @Injectable({ scope: Scope.REQUEST })
  class Steps {
    @TwEntrypoint({ params: [Number], returns: [optional(String), BigInt], compensate: 'undo' })
    pair(count: number): [null, bigint] {
      calls.push('pair');
      return [null, BigInt(count)];
    }

    @TwEntrypoint({ params: [String] })
    skipped(_text: string): void {
      calls.push('skipped');
    }

    @TwEntrypoint({ params: [BigInt], returns: Boolean, fallback: () => false, compensate: 'undo' })
    flaky(_count: bigint): boolean {
      calls.push('flaky');
      throw new Error('down');
    }

    @TwEntrypoint({ params: [optional(String), Boolean], compensate: 'undo' })
    notify(_text: Option<string>, _flag: boolean): void {
      calls.push('notify');
    }

    @TwEntrypoint({ params: [BigInt, Boolean], returns: Date })
    async last(count: bigint, flag: boolean): Promise<Date> {
      calls.push(['last', count, flag]);
      throw new Error('for good');
    }

    undo(...args) {
      calls.push(['undo', ...args]);
    }
  }
  const { queue } = await startQueue(Flow, [Steps], options());

  await errorOf(queue.result(await queue.enqueue(7, { attempts: 2 })));

  expect(calls).toEqual([
    ...['pair', 'flaky', 'notify', ['last', 7n, false], ['last', 7n, false]],
    ['undo', undefined, { hasValue: false, value: undefined }, false],
    ['undo', [null, 7n], 7],
  ]);
});

test('a step that outlasts the wait of its failed attempt saves nothing, and runs again', async () => {
  class Flow extends WorkflowRunner.for({ input: Boolean, output: [String, Number] }) {}
  const [late, retried, between] = [deferred<string>(), deferred<number>(), deferred<number>()];
  let [slowCalls, quickCalls] = [0, 0];
  @Injectable()
  class Steps {
    @TwEntrypoint({ returns: String })
    async slow(isOther: boolean): Promise<string> {
      return !isOther && ++slowCalls === 1 ? late.promise : 'second';
    }

    @TwEntrypoint({ returns: Number })
    async quick(isOther: boolean): Promise<number> {
      if (isOther) return between.promise;
      if (++quickCalls === 1) throw new Error('down');
      return quickCalls === 2 ? retried.promise : 3;
    }
  }
  // With another job between them, BullMQ gives both attempts the same lock token.
  const place = options();
  const { queue } = await startQueue(Flow, [Steps], { ...place, worker: undefined });
  const id = await queue.enqueue(false, { attempts: 3, backoff: HOUR });
  await queue.enqueue(true);
  await startQueue(Flow, [Steps], { ...place, workflow: { waitForSteps: 20 } });
  const retryNow = async () => {
    await until(async () => (await queue.status(id))!.state === 'delayed');
    await withBullMQ(place, (other) => other.promoteJobs());
  };
  await retryNow();
  between.resolve(0);
  await until(async () => (await queue.status(id))!.steps.length === 1);

  late.resolve('first');
  await queue.status(id);
  retried.reject(new Error('down again'));
  await retryNow();

  expect(await queue.result(id)).toEqual(['second', 3]);
});

describe('a list', () => {
  class Double extends WorkflowRunner.for({ input: listOf(Number), output: listOf(String) }) {}
  @Injectable()
  class Steps {
    calls = 0;
    failsAt = -1;

    @TwEntrypoint({ params: [each(Number)], returns: String, concurrency: 64 })
    double(item: number): string {
      if (++this.calls === this.failsAt) throw new Error('down');
      return `${item * 2}`;
    }
  }

  const bytesSent = async () =>
    Number(/total_net_input_bytes:(\d+)/.exec(await redis.client.info('stats'))![1]);

  test('of many items costs the same for each, and is resumed in the middle', async () => {
    const { app, queue } = await startQueue(Double, [Steps], options());
    const bytesPerItem = async (length: number) => {
      const steps = Object.assign(app.get(Steps), { calls: 0, failsAt: length / 2 });
      const items = Array.from({ length }, (_, i) => i);
      const before = await bytesSent();
      const output = await queue.result(await queue.enqueue(items, { attempts: 2 }));
      expect(output).toEqual(items.map((item) => `${item * 2}`));
      expect(steps.calls).toBe(length + 1);
      return ((await bytesSent()) - before) / length;
    };

    const [few, many] = [await bytesPerItem(500), await bytesPerItem(10_000)];

    expect(many).toBeLessThan(few * 1.1);
  });
});

test('a saved step is told as restored, in events and on the page, and is not timed again', async () => {
  class Queue extends WorkflowQueue.for(Checkout) {}
  const script = new Script();
  script.once('pay', fail('down'));
  script.on.receipt = fail('for good');
  const { app, get } = await serve({
    imports: [
      TypedWorkflowModule.forFeature({ runner: Checkout }),
      WorkflowQueueModule.forFeature({ queue: Queue, ...options() }),
      WorkflowDevtoolsModule.register(),
    ],
    providers: [Shop, { provide: 'script', useValue: script }],
  });
  const events = [];
  app.get(Checkout).events$.subscribe((event) => events.push(event));
  const queue = app.get(Queue);

  await errorOf(queue.result(await queue.enqueue(orderOf('a'), { attempts: 2 })));

  const about = (name) => events.filter(({ step }) => step === name).map(({ type }) => type);
  expect(about('Shop.lines')).toEqual(['step:start', 'step:end', 'step:restore']);
  expect(about('Shop.hold')).toEqual(['step:start', 'step:end', 'step:restore', 'step:compensate']);
  const { text } = await get(`/workflows?workflow=Checkout&run=${events.at(-1).runId}`);
  expect(text).toContain('Shop.lines Restored An earlier attempt of the job saved its result.');
  expect(text).toContain(
    'Shop.hold Undone An earlier attempt of the job saved its result. Undone in',
  );
  expect(text).toContain('The critical path has 2 steps');
});
