import { expect, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  optional,
  token,
  TwConstraint,
  TwEntrypoint,
  TwPriority,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { until } from '../support/async.js';
import { errorOf, startQueue, uniqueName, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

const [In, A, B, C, Out] = ['In', 'A', 'B', 'C', 'Out'].map((name) => token<string>(name));
const first = { params: [In], returns: A, compensate: 'undo' };
const second = { params: [In], returns: B };
const last = { params: [A, B], returns: Out };

/** One release of an app: a component with these steps. */
function release(steps, { input = In, isBroken = false, workflow = {} } = {}) {
  const calls: string[] = [];
  @Injectable()
  class Steps {
    undo() {
      calls.push('undo');
    }
  }
  for (const [name, { constraint, ...options }] of Object.entries<Record<string, never>>(steps)) {
    Steps.prototype[name] = () => {
      calls.push(name);
      if (isBroken && name === 'last') throw new Error('down');
      return name;
    };
    const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, name)!;
    TwEntrypoint(options)(Steps.prototype, name, descriptor as never);
    if (constraint) TwConstraint(constraint)(Steps.prototype, name, descriptor);
  }
  class Flow extends WorkflowRunner.for({ input, output: Out }) {}
  const start = async (place, worker: object | undefined) => ({
    ...(await startQueue(Flow, [Steps], { ...place, worker, workflow, checkpoints: true })),
    calls,
  });
  return { start };
}

async function halfDoneJob() {
  const place = { name: uniqueName(), connection: redis.connection };
  const { app, queue } = await release({ first, second, last }, { isBroken: true }).start(
    place,
    {},
  );
  await queue.enqueue('the input', { id: 'job', attempts: 5, backoff: 3_600_000 });
  await until(async () => (await queue.status('job'))!.state === 'delayed');
  await app.close();
  await withBullMQ(place, (other) => other.promoteJobs());
  return place;
}

test.each([
  ['a step is added', { first, second, last, more: { params: [A] } }],
  ['a step is removed', { first, last: { ...last, params: [A] } }],
  ['a step is renamed', { first, other: second, last }],
  ['a link is moved', { first, second: { ...second, params: [A] }, last }],
  [
    'a type is replaced',
    { first, second: { ...second, returns: C }, last: { ...last, params: [A, C] } },
  ],
  ['a result becomes optional', { first, second: { ...second, returns: optional(B) }, last }],
  ['a result becomes a tuple', { first, second: { ...second, returns: [B] }, last }],
  ['a constraint is added', { first, second: { ...second, constraint: A }, last }],
  ['an undo is removed', { first: { ...first, compensate: undefined }, second, last }],
])('a job with checkpoints fails, and nothing runs, when %s', async (_, steps) => {
  const { queue, calls } = await release(steps).start(await halfDoneJob(), {});

  const error = await errorOf(queue.result('job'));

  expect(error.code).toBe('GRAPH_CHANGED');
  expect(error.message).toContain('has checkpoints of another graph');
  expect(calls).toEqual([]);
  expect(await queue.status('job')).toMatchObject({
    state: 'failed',
    attempts: 2,
    steps: ['Steps.first', 'Steps.second'],
  });
});

test.each([
  ['steps are declared in another order', { last, second, first }],
  ['parameters are in another order', { first, second, last: { ...last, params: [B, A] } }],
  ['a step takes the signal', { first, second, last: { ...last, params: [A, B, AbortSignal] } }],
  ['a priority is set', { first, second: { ...second, priority: TwPriority.High }, last }],
  [
    'a timeout and retries are set',
    { first, second, last: { ...last, timeout: 60_000, retry: { attempts: 2 } } },
  ],
])('it goes on when %s', async (_, steps) => {
  const workflow = { name: 'Renamed', concurrency: 1 };
  const { queue, calls } = await release(steps, { workflow }).start(await halfDoneJob(), {});

  expect(await queue.result('job')).toBe('last');
  expect(calls).toEqual(['last']);
});

test('the failed job keeps its input and checkpoints, and goes on under the earlier graph', async () => {
  const place = await halfDoneJob();
  const changed = await release({ first, other: second, last }).start(place, {});
  await errorOf(changed.queue.result('job'));
  await changed.app.close();
  const job = await withBullMQ(place, (other) => other.getJob('id-job'));
  expect(job!.data.input).toBe('the input');

  await withBullMQ(place, (other) => other.retryJobs());
  const { queue, calls } = await release({ first, second, last }).start(place, {});

  expect(await queue.result('job')).toBe('last');
  expect(calls).toEqual(['last']);
});

test('a job that has not begun runs on the new graph, unless that takes another input', async () => {
  const outcomeUnder = async (next: ReturnType<typeof release>) => {
    const place = { name: uniqueName(), connection: redis.connection };
    const { queue } = await release({ first, second, last }).start(place, undefined);
    const id = await queue.enqueue('the input');
    await next.start(place, {});
    return queue.result(id).catch((error) => error);
  };

  expect(await outcomeUnder(release({ only: { params: [In], returns: Out } }))).toBe('only');
  expect(
    await outcomeUnder(release({ only: { params: [C], returns: Out } }, { input: C })),
  ).toMatchObject({
    code: 'GRAPH_CHANGED',
    message: expect.stringContaining('was enqueued with In, and it now takes C'),
  });
});
