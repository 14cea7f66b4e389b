import { describe, expect, jest, test } from '@jest/globals';
import { each, listOf, StepContext, TwContainerBuilder } from 'nestjs-typed-workflow';
import { deferred, until } from '../support/async.js';
import { A, B, flaky, HOUR, In, Out, placeOn, raise, stepsOf } from './support/flow.js';
import { errorOf, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();

/** Answers a key that it has seen with the payment that it made then, refunded or not. */
class Gateway {
  readonly payments = new Map<string, 'paid' | 'refunded'>();

  charge = ({ idempotencyKey: key }) => {
    if (!this.payments.has(key)) this.payments.set(key, 'paid');
    return key;
  };

  refund = (payment: string) => void this.payments.set(payment, 'refunded');

  get states() {
    return [...this.payments.values()];
  }
}

const checkout = (gateway: Gateway, ship: () => unknown, charge = {}) => ({
  charge: {
    params: [StepContext],
    returns: A,
    compensate: 'refund',
    run: gateway.charge,
    ...charge,
  },
  refund: gateway.refund,
  ship: { params: [A], returns: Out, run: ship },
});
const CHECKPOINTS = { output: Out, checkpoints: true };

describe('idempotencyKey', () => {
  const keyed = { key: { params: [StepContext], returns: Out, run: (c) => c.idempotencyKey } };

  test('is the same in each attempt, on another worker, and in a restored undo', async () => {
    const place = placeOn(redis, { checkpoints: true });
    const keys = { charge: [] as string[], ship: [] as string[] };
    const steps = {
      charge: {
        params: [StepContext],
        returns: A,
        compensate: 'refund',
        run: (c) => keys.charge.push(c.idempotencyKey),
      },
      refund: (_, c) => keys.charge.push(c.idempotencyKey),
      ship: {
        params: [A, StepContext],
        run: (_, c) => (keys.ship.push(c.idempotencyKey), raise()),
      },
    };
    const first = await place.start(steps);
    await first.queue.enqueue(undefined, { id: 'job', attempts: 2, backoff: HOUR });
    await first.reaches('job', 'delayed');
    await first.app.close();
    await place.promote();

    await errorOf((await place.start(steps)).queue.result('job'));

    expect(keys).toEqual({
      charge: [keys.charge[0], keys.charge[0]],
      ship: [keys.ship[0], keys.ship[0]],
    });
    expect(keys.charge[0]).not.toBe(keys.ship[0]);
  });

  test('differs between items, jobs, queues and prefixes', async () => {
    const key = { params: [each(In), StepContext], returns: A, run: (_, c) => c.idempotencyKey };
    const place = placeOn(redis);
    const options = { input: listOf(In), output: listOf(A) };
    const apps = [
      await place.start({ key }, options),
      await place.start({ key }, { ...options, prefix: 'other' }),
      await placeOn(redis).start({ key }, options),
    ];

    const jobs = apps.flatMap(({ run }) => ['a', 'b'].map((id) => run([1, 1], { id })));

    expect(new Set((await Promise.all(jobs)).flat()).size).toBe(12);
  });

  test('differs for a job that has the id of a removed one', async () => {
    const place = placeOn(redis);
    const { run } = await place.start(keyed, { output: Out });
    const first = await run(undefined, { id: 'job' });
    await withBullMQ(place, (queue) => queue.remove('id-job'));

    expect(await run(undefined, { id: 'job' })).not.toBe(first);
  });

  test('is new in the attempt after its undo', async () => {
    const gateway = new Gateway();
    const { run, warnings } = await placeOn(redis).start(checkout(gateway, flaky('sent', 2)), {
      output: Out,
    });

    await run(undefined, { attempts: 3 });

    expect(gateway.states).toEqual(['refunded', 'refunded', 'paid']);
    expect(warnings('idempotencyKey')).toEqual([]);
  });
});

describe.each([false, true])('a retry by hand (checkpoints: %s)', (checkpoints) => {
  async function retried(steps, times = 1) {
    const place = placeOn(redis);
    const { run, queue } = await place.start(steps, { output: Out, checkpoints });
    let outcome = run(undefined, { id: 'job' });
    for (let i = 0; i < times; i++) {
      await errorOf(outcome);
      const options = { resetAttemptsMade: true, resetAttemptsStarted: true };
      await withBullMQ(place, async (other) =>
        (await other.getJob('id-job'))!.retry('failed', options),
      );
      outcome = queue.result('job');
    }
    await outcome;
  }

  test('pays anew for what was refunded', async () => {
    const gateway = new Gateway();
    await retried(checkout(gateway, flaky('sent', 2)), 2);
    expect(gateway.states).toEqual(['refunded', 'refunded', 'paid']);
  });

  test('does not pay twice where the refund failed', async () => {
    const gateway = new Gateway();
    const steps = { ...checkout(gateway, flaky('sent')), refund: () => raise() };
    const error = await errorOf(retried(steps));
    expect([error.code, gateway.states]).toEqual(['UNDO_FAILED', ['paid']]);
  });

  test('does not pay twice where the answer was lost, though another step was undone', async () => {
    const [gateway, answer] = [new Gateway(), flaky('paid')];
    await retried({
      hold: { returns: B, compensate: 'release', run: () => 'seat' },
      release() {},
      ...checkout(gateway, () => 'sent', {
        params: [StepContext, B],
        run: (context) => (gateway.charge(context), answer()),
      }),
    });
    expect(gateway.states).toEqual(['paid']);
  });
});

describe('the late answer of an idempotent step', () => {
  /** The first charge takes effect, and times out before its answer. Later ones do `again`. */
  async function timedOut(again: (key: string) => unknown, attempts: number) {
    const [gateway, answer] = [new Gateway(), deferred()];
    let calls = 0;
    const run = async (context) => {
      const key = gateway.charge(context);
      return ++calls === 1 ? answer.promise.then(() => key) : again(key);
    };
    const place = placeOn(redis);
    const steps = checkout(gateway, () => 'sent', { run, timeout: 200, idempotent: true });
    const started = await place.start(steps, CHECKPOINTS);
    await started.queue.enqueue(undefined, { id: 'job', attempts, backoff: HOUR });
    await started.reaches('job', attempts > 1 ? 'delayed' : 'failed');
    answer.resolve();
    await place.promote();
    return { ...started, gateway, place };
  }

  test("stands when the job's next attempt gets the same payment", async () => {
    const { queue, app, gateway } = await timedOut((key) => key, 2);

    expect(await queue.result('job')).toBe('sent');

    await app.close();
    expect(gateway.states).toEqual(['paid']);
  });

  test('is undone when the job then fails for good', async () => {
    const { queue, gateway } = await timedOut(() => raise(), 2);

    await errorOf(queue.result('job'));

    await until(() => gateway.states[0] === 'refunded');
  });

  test('is undone after the last attempt, and a retry by hand pays anew', async () => {
    const { queue, gateway, place } = await timedOut((key) => key, 1);
    await until(() => redis.client.hexists(place.keyOf('job'), 'tw:renewed:Steps.charge'));

    await place.retryByHand();

    await queue.result('job');
    expect(gateway.states).toEqual(['refunded', 'paid']);
  });
});

describe('a sub-workflow with undos, under "parent"', () => {
  function booking(release: () => unknown = () => {}) {
    const calls: string[] = [];
    const Inner = stepsOf({
      reserve: { returns: A, compensate: 'release', run: () => calls.push('reserve') },
      release: () => (calls.push('release'), release()),
    });
    const inner = new TwContainerBuilder().addComponents(Inner).build({ name: 'seats', output: A });
    const steps = {
      book: {
        params: [StepContext],
        returns: A,
        run: (parent) => inner.run(undefined, { parent }),
      },
      pay: { params: [A], run: () => raise() },
    };
    return { steps, calls };
  }

  test('is undone with its job, whose status names a failure', async () => {
    const logged = jest.spyOn(console, 'error').mockImplementation(() => {});
    const { steps, calls } = booking(() => raise(new Error('taken')));
    const { run, queue } = await placeOn(redis).start(steps);

    await errorOf(run(undefined, { id: 'job' }));

    expect(calls).toEqual(['reserve', 'release']);
    expect(logged).toHaveBeenCalledTimes(1);
    logged.mockRestore();
    expect((await queue.status('job'))!.failedUndos).toEqual([
      { step: 'Steps.reserve', workflow: 'seats', message: 'taken' },
    ]);
  });

  test("is undone in its place when the context's restore fails after the run", async () => {
    const { steps, calls } = booking();
    const pay = { params: [A], returns: B, compensate: 'refund', run: () => calls.push('pay') };
    const commit = flaky();
    const context = { restore: (_, next) => next().then(commit) };
    const { run } = await placeOn(redis).start(
      { ...steps, pay, refund: () => calls.push('refund') },
      { workflow: { context } },
    );

    const error = await errorOf(run());

    expect([error.code, calls]).toEqual([
      'CONTEXT_FAILED',
      ['reserve', 'pay', 'refund', 'release'],
    ]);
  });

  test('is refused with checkpoints before it runs, if no other worker could find it', async () => {
    const { steps, calls } = booking();
    const { run, queue } = await placeOn(redis).start(steps, { checkpoints: true });

    const error = await errorOf(run(undefined, { id: 'job', attempts: 3 }));

    expect([error.code, calls]).toEqual(['UNSAVED_UNDO', []]);
    expect(await queue.status('job')).toMatchObject({ attempts: 1 });
  });
});
