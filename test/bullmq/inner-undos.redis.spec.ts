// Checkpoints keep the undos of sub-workflows that were run with `parent`.
import { beforeEach, describe, expect, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import {
  Results,
  StepContext,
  token,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { startApp } from '../support/app.js';
import { deferred, until } from '../support/async.js';
import { failing } from '../support/gateway.js';
import { raise } from './support/flow.js';
import { errorOf, uniqueName, useRedis } from './support/harness.js';
import { calling, nestedOn } from './support/nested.js';

const redis = useRedis();
let calls: string[];
beforeEach(() => void (calls = []));

const effect = (name, options = {}) => ({
  compensate: 'undo',
  run: () => (calls.push(name), name),
  ...options,
});
const undo = (result) => void calls.push(`undo ${result}`);
const withCheckpoints = () => nestedOn(redis, { checkpoints: true });
const booking =
  (seats: (tw) => object, ship = () => raise(), more = {}) =>
  (tw, runners) => ({
    job: {
      book: calling(tw, runners, 'seats', 'row 1'),
      ship: { after: ['book'], run: ship },
      ...more,
    },
    seats: seats(tw),
  });
const seat = (tw, options = {}) => ({
  seat: effect('seat', { params: [tw.In], ...options }),
  undo,
});

test('another worker calls them in their place, with their arguments and keys', async () => {
  const place = withCheckpoints();
  const keys: string[] = [];
  const flows = (tw, runners) => {
    const saved = () => until(() => redis.client.hexists(place.key, 'tw:step:Steps.beside'));
    const seated = deferred();
    return {
      job: {
        before: effect('before'),
        book: calling(tw, runners, 'trip', undefined, { after: ['before'], compensate: 'cancel' }),
        cancel: () => undo('book'),
        // It succeeds between the two steps of the sub-workflows.
        beside: effect('beside', { run: () => seated.promise.then(() => 'beside') }),
        ship: { after: ['book', 'beside'], run: () => raise() },
        undo,
      },
      trip: {
        seat: calling(tw, runners, 'seats', { row: 1n }),
        meal: effect('meal', {
          after: ['seat'],
          run: () => (seated.resolve(), saved().then(() => 'meal')),
        }),
        undo,
      },
      seats: {
        seat: {
          params: [tw.StepContext, tw.In],
          compensate: 'release',
          run: (c) => (keys.push(c.idempotencyKey), 'seat'),
        },
        release: (result, c, { row }) => (
          keys.push(c.idempotencyKey),
          undo(`${result} ${row + 1n}`)
        ),
      },
    };
  };
  await place.failOnce(flows);
  expect(calls.splice(0)).toEqual(['before']);

  await (await place.start(flows)).failure();

  expect(calls).toEqual(['book', 'meal', 'beside', 'seat 2', 'before'].map((it) => `undo ${it}`));
  expect(keys).toEqual([keys[0], keys[0]]);
});

test('those of an attempt that the step retried are not saved', async () => {
  const place = withCheckpoints();
  const confirm = failing();
  const flows = (tw, runners) => {
    const run = (parent) => runners.seats.run('row 1', { parent }).then(confirm);
    const book = { params: [tw.StepContext], retry: { attempts: 2, delay: 0 }, run };
    return booking(seat, undefined, { book })(tw, runners);
  };
  await place.failOnce(flows);

  await (await place.start(flows)).failure();

  expect(calls).toEqual(['seat', 'undo seat', 'seat', 'undo seat']);
});

test('those of a run that outlives its step are saved when it succeeds', async () => {
  const place = withCheckpoints();
  const flows = (tw, runners) => {
    let inner;
    const saved = () => until(() => redis.client.hexists(place.key, 'tw:step:Steps.book'));
    const run = (parent) => void (inner = runners.seats.run('row 1', { parent }));
    return booking(
      () => seat(tw, { run: () => saved().then(() => 'seat') }),
      () => Promise.resolve(inner).then(() => raise()),
      { book: { params: [tw.StepContext], run } },
    )(tw, runners);
  };
  await place.failOnce(flows);
  expect(calls).toEqual([]);

  await (await place.start(flows)).failure();

  expect(calls).toEqual(['undo seat']);
});

test('a job that is cancelled between attempts calls them', async () => {
  const place = withCheckpoints();
  await place.failOnce(booking(seat));
  await (await place.start(booking(seat), { worker: undefined })).queue.cancel('job');

  const { code } = await (await place.start(booking(seat))).failure();

  expect([code, calls]).toEqual(['CANCELLED', ['seat', 'undo seat']]);
});

test('one whose values cannot be stored is called at once, and fails the job for good', async () => {
  const unstorable = (tw) => ({
    ...seat(tw, { run: () => ({ close() {} }) }),
    undo: () => undo('seat'),
  });
  const { run, queue } = await withCheckpoints().start(booking(unstorable));

  const { code, message } = await errorOf(run({ attempts: 3 }));

  expect([code, calls]).toEqual(['UNSAVED_UNDO', ['undo seat']]);
  expect(message).toMatch(/^Steps.book .* workflow "seats" .* result of Steps.seat .*result.close/);
  expect(await queue.status('job')).toMatchObject({ attempts: 1 });
});

describe('a worker that cannot call one refuses the job, which loses nothing', () => {
  const changed = { checkpoints: { acrossChanges: true } };
  const renamed = (tw, runners) => {
    const { job, seats } = booking(seat)(tw, runners);
    return { job, chairs: seats };
  };
  const otherCaller = (tw, runners) => {
    const { job, seats } = booking(seat)(tw, runners);
    return { job: { ...job, first: { run() {} }, book: { ...job.book, after: ['first'] } }, seats };
  };

  test.each([
    ['its workflow is gone', renamed, 'UNSAVED_UNDO'],
    ['its step has no undo', booking((tw) => seat(tw, { compensate: undefined })), 'UNSAVED_UNDO'],
    ['its step has other parameters', booking((tw) => seat(tw, { params: [] })), 'UNSAVED_UNDO'],
    ['the calling step has changed', otherCaller, 'GRAPH_CHANGED'],
  ])('if %s', async (_, flows, code) => {
    const place = withCheckpoints();
    await place.failOnce(booking(seat));
    const before = await place.fields();
    const { app, failure } = await place.start(flows, changed);

    expect([(await failure()).code, await place.fields()]).toEqual([code, before]);

    await app.close();
    await place.retryByHand();
    await (await place.start(booking(seat))).failure();
    expect(calls).toEqual(['seat', 'undo seat']);
  });
});

test('one of a request-scoped class gets a new instance, and its Results', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Seats extends WorkflowRunner.for({ input: token<string>('Row') }) {
    @TwEntrypoint()
    free() {
      return null;
    }

    @TwEntrypoint({ compensate: 'release' })
    seat({ input, free }: Results<Seats>) {
      return [input, free];
    }

    release(_seat, results) {
      calls.push(`release ${results.input} ${results.free}`);
      expect(() => results.seat).toThrow('does not name it');
    }
  }
  @Injectable()
  class Trip extends WorkflowRunner.for({}) {
    constructor(private readonly seats: Seats) {
      super();
    }

    @TwEntrypoint()
    book(parent: StepContext) {
      return this.seats.run('row 1', { parent });
    }

    @TwEntrypoint({ after: ['book'] })
    ship() {
      raise();
    }
  }
  class Jobs extends WorkflowQueue.for(Trip) {}
  const options = {
    name: uniqueName(),
    connection: redis.connection,
    worker: {},
    checkpoints: true,
  };
  const app = await startApp({
    imports: [
      ...[Seats, Trip].map((runner) => TypedWorkflowModule.forFeature({ runner })),
      WorkflowQueueModule.forFeature({ queue: Jobs, ...options }),
    ],
    providers: [Seats, Trip],
  });
  const jobs = app.get(Jobs);

  await errorOf(jobs.result(await jobs.enqueue(undefined, { id: 'job', attempts: 2 })));

  expect(calls).toEqual(['release row 1 null']);
  expect(await jobs.status('job')).not.toHaveProperty('failedUndos');
});
