import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { BadGatewayException } from '@nestjs/common';
import { DelayedError, UnrecoverableError, WaitingError, Worker } from 'bullmq';
import { each, listOf, WorkflowError } from 'nestjs-typed-workflow';
import { deferred, until } from '../support/async.js';
import { A, B, flaky, HOUR, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, untilAborted, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

describe('a failed attempt', () => {
  test('waits for a healthy step, which is saved and does not run again', async () => {
    const [slow, failed] = [deferred<string>(), deferred()];
    let calls = 0;
    const fails = flaky('b');
    const steps = {
      slow: { returns: A, run: () => (calls++, slow.promise) },
      quick: { returns: B, run: async () => (failed.resolve(), fails()) },
    };
    const { queue } = await placeOn(redis).start(steps, { output: [A, B], checkpoints: true });
    const id = await queue.enqueue(undefined, { attempts: 2 });
    await failed.promise;
    await setTimeout(100);
    expect(await queue.status(id)).toMatchObject({ state: 'active', attempts: 1 });

    slow.resolve('a');

    expect(await queue.result(id)).toEqual(['a', 'b']);
    expect(calls).toBe(1);
  });

  test('stops waiting at "waitForSteps", and names the step', async () => {
    const steps = {
      hangs: { run: () => new Promise(() => {}) },
      fails: { run: async () => raise() },
    };
    const { run, logs } = await placeOn(redis).start(steps, { workflow: { waitForSteps: 50 } });

    await expect(run()).rejects.toThrow('down');
    expect(logs).toContainEqual({ level: 'warn', message: expect.stringContaining('Steps.hangs') });
  });
});

describe("BullMQ's control errors", () => {
  /** `send` throws what `postpone` gives, once, under a retry and a fallback that would hide it. */
  async function postponed(
    postpone: (place, signal, queue) => Promise<Error>,
    checkpoints: boolean,
  ) {
    const place = placeOn(redis);
    const calls: string[] = [];
    const steps = {
      charge: { returns: A, compensate: 'refund', run: () => calls.push('charge') },
      refund: () => calls.push('refund'),
      hold: { params: [A], returns: B, compensate: 'release', run: () => calls.push('hold') },
      release: () => calls.push('release'),
      send: {
        params: [B, AbortSignal],
        returns: Out,
        retry: { attempts: 3, delay: 1 },
        fallback: () => 'fallback',
        run: async (_hold, signal) =>
          calls.includes('send')
            ? 'sent'
            : (calls.push('send'), raise(await postpone(place, signal, queue))),
      },
    };
    const worker = { limiter: { max: 100, duration: 100 } };
    const { queue, logs } = await place.start(steps, { output: Out, checkpoints, worker });
    const result = await queue.result(await queue.enqueue(undefined, { id: 'job' }));
    return { result, calls, logs, status: await queue.status('job') };
  }
  const moved = (move: (job, token: string) => Promise<unknown>, error: Error) => (place) =>
    withBullMQ(place, async (queue) => {
      const token = await redis.client.get(`${place.keyOf('job')}:lock`);
      await move(await queue.getJob('id-job'), token!);
      return error;
    });

  describe.each([
    [
      'RateLimitError',
      (place) => withBullMQ(place, (queue) => queue.rateLimit(50)).then(Worker.RateLimitError),
    ],
    [
      'DelayedError',
      moved((job, token) => job.moveToDelayed(Date.now() + 50, token), new DelayedError()),
    ],
    ['WaitingError', moved((job, token) => job.moveToWait(token), new WaitingError())],
  ])('%s', (_, postpone) => {
    test('postpones the job, at the cost of no attempt, and undoes nothing that is saved', async () => {
      const { result, calls, logs, status } = await postponed(postpone, true);

      expect([result, status!.attempts]).toEqual(['sent', 2]);
      expect(calls).toEqual(['charge', 'hold', 'send']);
      expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
    });

    test('without checkpoints, undoes the steps that will run again', async () => {
      const { result, calls } = await postponed(postpone, false);

      expect(result).toBe('sent');
      expect(calls).toEqual(['charge', 'hold', 'send', 'release', 'refund', 'charge', 'hold']);
    });
  });

  test.each([
    [true, ['charge', 'hold', 'send']],
    [false, ['charge', 'hold', 'send', 'release', 'refund', 'charge', 'hold']],
  ])(
    'do the same when the worker misses the lock before the step throws (checkpoints: %s)',
    async (checkpoints, expected) => {
      const delay = moved(
        (job, token) => job.moveToDelayed(Date.now() + 50, token),
        new DelayedError(),
      );
      const slowly = async (place, signal: AbortSignal) => {
        const error = await delay(place);
        return untilAborted(signal).catch(() => error);
      };

      const { result, calls, logs } = await postponed(slowly, checkpoints);

      expect([result, calls]).toEqual(['sent', expected]);
      expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
    },
  );

  test('do not make a job that was cancelled meanwhile wait for its delay', async () => {
    const delay = moved(
      (job, token) => job.moveToDelayed(Date.now() + HOUR, token),
      new DelayedError(),
    );
    const cancelFirst = async (place, _signal, queue) => (await queue.cancel('job'), delay(place));

    await expect(postponed(cancelFirst, true)).rejects.toMatchObject({ code: 'CANCELLED' });
  });
});

describe("a step's retry", () => {
  class CardStolen extends UnrecoverableError {}

  test.each([
    ['stops at an UnrecoverableError', new UnrecoverableError('stolen'), undefined, 1],
    ['stops at a subclass of it', new CardStolen('stolen'), undefined, 1],
    ['goes on if retryIf says so', new UnrecoverableError('stolen'), () => true, 3],
  ])('%s', async (_, error, retryIf, expected) => {
    let calls = 0;
    const charge = {
      retry: { attempts: 3, delay: 1, retryIf },
      run: () => (calls++, raise(error)),
    };
    const { run } = await placeOn(redis).start({ charge });

    await expect(run(undefined, { attempts: 2 })).rejects.toThrow('stolen');
    expect(calls).toBe(expected);
  });
});

describe("a job's error", () => {
  const travelled = async (error: unknown) => {
    const { run } = await placeOn(redis).start({ load: { run: () => raise(error) } });
    return errorOf(run());
  };

  test('keeps its chain of causes', async () => {
    const refused = Object.assign(new Error('refused', { cause: 'port 5432' }), {
      code: 'ECONNREFUSED',
    });
    const cause = new TypeError('fetch failed', { cause: refused });

    const error = await travelled(new BadGatewayException('No prices', { cause }));

    expect(error).toBeInstanceOf(BadGatewayException);
    expect(error.cause).toMatchObject({ name: 'TypeError', message: 'fetch failed' });
    expect(error.cause.cause).toMatchObject({ message: 'refused', code: 'ECONNREFUSED' });
    expect(error.cause.cause.cause).toBe('port 5432');
  });

  test('has no cause where there was none', async () => {
    expect(await travelled(new Error('down'))).not.toHaveProperty('cause');
  });

  test('ends a chain that is a cycle, or very long', async () => {
    const depthOf = (error) => (error ? 1 + depthOf(error.cause) : 0);
    const cycle = new Error('a', { cause: new Error('b') });
    (cycle.cause as Error).cause = cycle;
    const long = Array.from({ length: 5_000 }).reduce((cause) => new Error('x', { cause }));

    expect([depthOf(await travelled(cycle)), depthOf(await travelled(long))]).toEqual([2, 33]);
  });
});

test.each(['order-1', 'order: 1'])(
  "the events of a job carry its id (%s), and a call's none",
  async (id) => {
    const steps = {
      charge: { returns: A, compensate: 'refund', run: () => 'paid' },
      refund() {},
      ship: { params: [A], run: () => raise() },
    };
    const { run, runner } = await placeOn(redis).start(steps, { checkpoints: true });
    const events = [];
    runner.events$.subscribe((event) => events.push(event));

    await errorOf(run(undefined, { id, attempts: 2 }));
    const ofJob = events.splice(0);
    await errorOf(runner.run());

    expect(ofJob.map(({ type }) => type)).toEqual(
      expect.arrayContaining(['step:restore', 'step:compensate']),
    );
    expect(new Set(ofJob.map(({ jobId }) => jobId))).toEqual(new Set([id]));
    expect(events.filter((event) => 'jobId' in event)).toEqual([]);
  },
);

describe('a status names the undos that failed', () => {
  const steps = (release: (seat) => unknown, pay: () => unknown) => ({
    reserve: {
      params: [each(In)],
      returns: A,
      compensate: { method: 'release', retry: { attempts: 2, delay: 1 } },
      run: (seat) => seat,
    },
    release,
    pay: { params: [listOf(A)], returns: Out, run: pay },
  });
  const options = { input: listOf(In), output: Out };
  const failure = { step: 'Steps.reserve', item: 1, method: 'release', message: 'taken' };
  const releaseAllButB = (seat) => seat === 'b' && raise(new Error('taken'));

  test.each([false, true])('for good (checkpoints: %s)', async (checkpoints) => {
    const failing = steps(releaseAllButB, () => raise());
    const { queue, run } = await placeOn(redis).start(failing, { ...options, checkpoints });

    await errorOf(run(['a', 'b'], { id: 'job' }));

    expect(await queue.status('job')).toMatchObject({ state: 'failed', failedUndos: [failure] });
  });

  test('in every attempt, though the job then completed', async () => {
    const { queue, run } = await placeOn(redis).start(
      steps(releaseAllButB, flaky('paid', 2)),
      options,
    );

    await run(['a', 'b'], { id: 'job', attempts: 3 });

    const status = await queue.status('job');
    expect(status).toMatchObject({ state: 'completed', failedUndos: [failure, failure] });
  });

  test('but not one that worked when it was retried', async () => {
    const { queue, run } = await placeOn(redis).start(
      steps(flaky(), () => raise()),
      options,
    );

    await errorOf(run(['a'], { id: 'job' }));

    expect(await queue.status('job')).not.toHaveProperty('failedUndos');
  });
});

describe('a step that changes its argument', () => {
  const CHANGED = 'changed its argument';
  const start = (steps, checkpoints = true) =>
    placeOn(redis).start(steps, { input: In, checkpoints });
  const discount = (order) => void (order.total -= 10);

  test('is named in one warning, since a resumed job would lose the change', async () => {
    const { run, warnings } = await start({ discount: { params: [In], run: discount } });

    await Promise.all([run({ total: 100 }), run({ total: 100 })]);

    expect(warnings(CHANGED)).toEqual([expect.stringMatching(/^Steps\.discount .* the input\./)]);
  });

  test('is named when that is a result, also a restored one', async () => {
    const connect = flaky();
    const { run, warnings } = await start({
      load: { params: [In], returns: A, run: () => ({ lines: [{ total: 100 }] }) },
      discount: { params: [A], run: ({ lines }) => (connect(), discount(lines[0])) },
    });

    await run('order', { attempts: 2 });

    expect(warnings(CHANGED)).toEqual([expect.stringMatching(/^Steps\.discount .* Steps\.load\./)]);
  });

  test('is named when a step beside it is saved first', async () => {
    const held = deferred();
    const { run, warnings } = await start({
      discount: { params: [In], run: (order) => (discount(order), held.promise) },
      read: { params: [In], run: async () => {} },
    });

    const result = run({ total: 100 });
    await until(() => warnings(CHANGED).length > 0);
    held.resolve();
    await result;

    expect(warnings(CHANGED)).toEqual([expect.stringContaining('Steps.read and Steps.discount')]);
  });

  test('is named when only some of its items are saved', async () => {
    const run = (line) => (line.total ? discount(line) : raise());
    const steps = { discount: { params: [each(In)], concurrency: 1, run } };
    const started = await placeOn(redis).start(steps, { input: listOf(In), checkpoints: true });

    await errorOf(started.run([{ total: 100 }, {}]));

    expect(started.warnings(CHANGED)).toHaveLength(1);
  });

  test.each([
    ['that only reads', (order) => void order.total, true],
    ['without checkpoints', discount, false],
  ])('is no concern of a step %s', async (_, run, checkpoints) => {
    const started = await start({ step: { params: [In], run } }, checkpoints);

    await started.run({ total: 100, at: new Date(NaN), rate: NaN, seen: new Set([1]) });

    expect(started.warnings(CHANGED)).toEqual([]);
  });
});

test('a failed attempt waits for its steps even with "waitForSteps: false"', async () => {
  const [slow, failed] = [deferred(), deferred()];
  const steps = {
    slow: { run: () => slow.promise },
    fails: { run: async () => (failed.resolve(), raise()) },
  };
  const { queue } = await placeOn(redis).start(steps, { workflow: { waitForSteps: false } });
  const id = await queue.enqueue(undefined);
  await failed.promise;
  for (let turn = 0; turn < 5; turn++) expect((await queue.status(id))!.state).toBe('active');

  slow.resolve();

  await expect(queue.result(id)).rejects.toThrow('down');
});

test.each(['CANCELLED', 'UNSAVED_UNDO'])(
  "a step's own error with the code %s is retried and logged like any other",
  async (code) => {
    const call = { run: () => raise(new WorkflowError(code, 'upstream gave up')) };
    const { run, queue, warnings } = await placeOn(redis).start({ call });

    await errorOf(run(undefined, { id: 'job', attempts: 2 }));

    expect(await queue.status('job')).toMatchObject({ state: 'failed', attempts: 2 });
    expect(warnings('upstream gave up')).toHaveLength(1);
  },
);
