import { describe, expect, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { Option, resultOf, Results, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { flaky, HOUR, placeOn, raise } from '../bullmq/support/flow.js';
import { errorOf, startQueue, uniqueName, useRedis } from '../bullmq/support/harness.js';

const redis = useRedis();

const queueFor = async (runner) =>
  (
    await startQueue(runner, [runner], {
      name: uniqueName(),
      connection: redis.connection,
      worker: {},
      checkpoints: true,
    })
  ).queue;

describe('a job of a runner class', () => {
  test.each([[null], [undefined], [Option.none()], [Option.some(1)]])(
    'gives %j as it was returned, after a resume',
    async (value) => {
      const [calls, taken, connect] = [[] as string[], [] as unknown[], flaky()];
      class Flow extends WorkflowRunner.for({ input: Number, output: 'first' }) {
        @TwEntrypoint() first() {
          calls.push('first');
          return value;
        }
        @TwEntrypoint() last({ input, first }: Results<Flow>) {
          taken.push([input, first]);
          connect();
        }
      }
      const queue = await queueFor(Flow);

      expect(await queue.result(await queue.enqueue(7, { attempts: 2 }))).toEqual(value);
      expect(taken).toEqual([
        [7, value],
        [7, value],
      ]);
      expect(calls).toEqual(['first']);
    },
  );

  test("undoes an earlier attempt's step with its Results, on an instance of its own", async () => {
    const undone: unknown[] = [];
    let made = 0;
    @Injectable({ scope: Scope.REQUEST })
    class Flow extends WorkflowRunner.for({ input: Number }) {
      readonly id = ++made;
      @TwEntrypoint() coupon() {
        return null;
      }
      @TwEntrypoint({ compensate: 'refund' }) charge({ input, coupon }: Results<Flow>) {
        return coupon ?? input;
      }
      @TwEntrypoint({ after: ['charge'] }) ship() {
        raise();
      }
      refund(charged, { input, coupon }: Results<Flow>) {
        undone.push([this.id, charged, input, coupon]);
      }
    }
    const queue = await queueFor(Flow);

    expect(await errorOf(queue.result(await queue.enqueue(7, { attempts: 2 })))).toMatchObject({
      message: 'down',
    });
    expect(undone).toEqual([[2, 7, 7, null]]);
  });
});

test.each([
  ['another order', ({ b, a }) => a + b, 3],
  ['another name', ({ a }) => a, 'GRAPH_CHANGED'],
  ['a default', ({ a, b = 0 }) => a + b, 'GRAPH_CHANGED'],
])('the names in Results are part of the fingerprint: %s', async (_, changed, expected) => {
  const place = placeOn(redis, { checkpoints: true });
  const start = (run) =>
    place.start(
      {
        a: { run: () => 1 },
        b: { run: () => 2 },
        both: { params: ['a', 'b'], run: () => 0 },
        sum: { params: [Results], run },
      },
      { output: (Steps) => resultOf(Steps, 'sum') },
    );
  const before = await start(({ a, b }) => raise(new Error(`${a + b}`)));
  const id = await before.queue.enqueue(undefined, { attempts: 2, backoff: HOUR });
  await before.reaches(id, 'delayed');
  await before.app.close();

  const { queue } = await start(changed);
  await place.promote();
  expect(await queue.result(id).catch(({ code }) => code)).toBe(expected);
});
