import { describe, expect, test } from '@jest/globals';
import * as current from 'nestjs-typed-workflow';
import * as currentQueues from 'nestjs-typed-workflow/bullmq';
import { startApp } from '../support/app.js';
import { until } from '../support/async.js';
import { importReleased } from '../support/released.js';
import { HOUR } from './support/flow.js';
import { errorOf, uniqueName, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

const RELEASES = {
  old: { ...(await importReleased()), ...(await importReleased('bullmq')) },
  new: { ...current, ...currentQueues },
};

/** The same app on either release: `charge`, which can be undone, and then `ship`. */
function queueOfTwoReleases() {
  const place = { name: uniqueName(), connection: redis.connection };
  const calls: string[] = [];
  async function start(release: string, { workflow = {}, isDown = false, ...options } = {}) {
    const tw = RELEASES[release];
    const [In, Paid, Out] = ['In', 'Paid', 'Out'].map((name) => tw.token(name));
    class Steps {
      charge(order) {
        calls.push(`${release} charge`);
        return { order };
      }
      refund() {
        calls.push(`${release} refund`);
      }
      ship({ order }) {
        if (isDown) throw new Error('down', { cause: new Error('no courier') });
        calls.push(`${release} ship`);
        return order;
      }
      audit() {}
    }
    const steps = {
      charge: { params: [In], returns: Paid, compensate: 'refund' },
      ship: { params: [Paid], returns: Out },
      ...(options.checkpoints?.acrossChanges && { audit: { params: [Paid], returns: [] } }),
    };
    for (const [name, step] of Object.entries(steps)) {
      const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, name);
      tw.TwEntrypoint(step)(Steps.prototype, name, descriptor);
    }
    class Flow extends tw.WorkflowRunner.for({ input: In, output: Out }) {}
    class Jobs extends tw.WorkflowQueue.for(Flow) {}
    const app = await startApp({
      imports: [
        tw.TypedWorkflowModule.forFeature({ runner: Flow, ...workflow }),
        tw.WorkflowQueueModule.forFeature({ queue: Jobs, checkpoints: true, ...place, ...options }),
      ],
      providers: [Steps],
    });
    return { app, queue: app.get(Jobs) };
  }
  async function halfDoneOn(release: string, id = 'job') {
    const { app, queue } = await start(release, { worker: {}, isDown: true });
    await queue.enqueue('order', { id, attempts: 2, backoff: HOUR });
    await until(async () => (await queue.status(id)).state === 'delayed');
    await app.close();
    await withBullMQ(place, (other) => other.promoteJobs());
  }
  return { place, calls, start, halfDoneOn };
}

describe.each([
  ['old', 'new'],
  ['new', 'old'],
])('from the %s release to the %s one', (first, second) => {
  test.each(['job', 'an id: that is hashed'])(
    'a job goes on from its checkpoints (%s)',
    async (id) => {
      const { calls, start, halfDoneOn } = queueOfTwoReleases();
      await halfDoneOn(first, id);

      await start(second, { worker: {} });

      expect(await (await start(first)).queue.result(id)).toBe('order');
      expect(calls).toEqual([`${first} charge`, `${second} ship`]);
    },
  );

  test('a saved step is undone, and the error can be read', async () => {
    const { calls, start, halfDoneOn } = queueOfTwoReleases();
    await halfDoneOn(first);

    await start(second, { worker: {}, isDown: true });

    await expect((await start(first)).queue.result('job')).rejects.toThrow('down');
    expect(calls).toEqual([`${first} charge`, `${second} refund`]);
  });
});

describe('a worker of the old release', () => {
  const contextOf = (tenant) => ({ capture: () => tenant, restore: (_, run) => run() });
  class Money {
    readonly #cents = 1;
    get cents() {
      return this.#cents;
    }
  }
  const codecs = [{ type: Money, encode: (money) => money.cents, decode: () => new Money() }];

  test.each([
    ['a context', { context: contextOf('a') }, 'order'],
    ['a value of a codec', { codecs }, new Money()],
    ["one of the platform's values", {}, new URL('https://shop.example')],
  ])('refuses a job with %s, which a new one can then run', async (_, workflow, input) => {
    const { place, calls, start } = queueOfTwoReleases();
    const { queue } = await start('new', { workflow });
    const old = await start('old', { worker: {} });
    const id = await queue.enqueue(input, { attempts: 3 });

    expect(await errorOf(queue.result(id))).toMatchObject({ code: 'UNREADABLE_JOB' });
    expect(calls).toEqual([]);

    await old.app.close();
    await withBullMQ(place, (other) => other.retryJobs());
    await start('new', { workflow, worker: {} });
    expect(await queue.result(id)).toEqual(input);
  });

  test('runs a job whose context captured nothing', async () => {
    const { start } = queueOfTwoReleases();
    const { queue } = await start('new', { workflow: { context: contextOf(undefined) } });
    await start('old', { worker: {} });

    expect(await queue.result(await queue.enqueue('order'))).toBe('order');
  });
});

test("the old release's checkpoints cross a change once a new worker has had their graph", async () => {
  const { place, calls, start, halfDoneOn } = queueOfTwoReleases();
  const changed = { worker: {}, checkpoints: { acrossChanges: true } };
  await halfDoneOn('old');
  const early = await start('new', changed);
  expect(await errorOf(early.queue.result('job'))).toMatchObject({ code: 'GRAPH_CHANGED' });
  await early.app.close();

  const unchanged = await start('new', { worker: {} });
  await unchanged.queue.result(await unchanged.queue.enqueue('another'));
  await unchanged.app.close();
  await withBullMQ(place, (other) => other.retryJobs());
  calls.length = 0;

  expect(await (await start('new', changed)).queue.result('job')).toBe('order');
  expect(calls).toEqual(['new ship']);
});
