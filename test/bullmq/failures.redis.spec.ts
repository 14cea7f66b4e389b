import { describe, expect, jest, test } from '@jest/globals';
import { HttpException, NotFoundException } from '@nestjs/common';
import { UnrecoverableError } from 'bullmq';
import { WorkflowError } from 'nestjs-typed-workflow';
import { errorOf, untilAborted, useRedis, withBullMQ } from './support/harness.js';
import { fail, orderOf, Payment, receiptOf, shopOn } from './support/shop.js';

const redis = useRedis();

async function failWith(error: unknown) {
  const shop = shopOn(redis);
  const { queue, script, logs } = await shop.start({ worker: {} });
  script.on.pay = () => Promise.reject(error);
  const id = await queue.enqueue(orderOf(), { id: 'job' });
  return { got: await errorOf(queue.result(id)), status: await queue.status(id), logs, shop };
}

describe('an error reaches result()', () => {
  test('with its name, message and code, and is logged once', async () => {
    const thrown = Object.assign(new RangeError('Over the limit'), { code: 'E_LIMIT' });

    const { got, status, logs, shop } = await failWith(thrown);

    const error = { name: 'RangeError', message: 'Over the limit', code: 'E_LIMIT' };
    expect(got).toBeInstanceOf(Error);
    expect(got).toMatchObject(error);
    const steps = ['Shop.lines', 'Shop.hold'];
    expect(status).toEqual({ id: 'job', state: 'failed', steps, attempts: 1, error });
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([
      { level: 'warn', message: `Job id-job of queue "${shop.name}" has failed: Over the limit` },
    ]);
    const job = await withBullMQ(shop, (queue) => queue.getJob('id-job'));
    expect(job!.stacktrace).toEqual([thrown.stack]);
  });

  test("as Nest's own exception, with its response", async () => {
    const thrown = new NotFoundException('No such card');

    const { got, status } = await failWith(thrown);

    expect(got).toBeInstanceOf(NotFoundException);
    expect([got.getStatus(), got.getResponse()]).toEqual([404, thrown.getResponse()]);
    expect(status!.error).toEqual({ name: thrown.name, message: 'No such card', status: 404 });
  });

  test("as an HttpException, for a class of the app's own", async () => {
    class Declined extends HttpException {}

    const { got } = await failWith(new Declined({ retry: false }, 402, { errorCode: 'CARD' }));

    expect(got).toBeInstanceOf(HttpException);
    expect(got).toMatchObject({ name: 'Declined', errorCode: 'CARD' });
    expect([got.getStatus(), got.getResponse()]).toEqual([402, { retry: false }]);
  });

  test('with its status, when the response is no JSON', async () => {
    const { got } = await failWith(new HttpException({ message: 'Too big', size: 1n }, 413));
    expect([got.getStatus(), got.getResponse()]).toEqual([413, 'Too big']);
  });

  test('as a WorkflowError', async () => {
    const { queue, script } = await shopOn(redis).start({ worker: {}, workflow: { timeout: 20 } });
    script.on.pay = untilAborted;

    const error = await errorOf(queue.result(await queue.enqueue(orderOf())));

    expect(error).toBeInstanceOf(WorkflowError);
    expect(error.code).toBe('TIMEOUT');
  });

  test.each([
    ['a string', 'declined', 'declined'],
    ['undefined', undefined, 'undefined'],
    ['a bare object', Object.create(null), 'an object with no message'],
  ])('when it is %s', async (_, thrown, message) => {
    const { got, status } = await failWith(thrown);
    expect(got.message).toBe(message);
    expect(status).toMatchObject({ state: 'failed', attempts: 1 });
  });

  test("and a step's own CANCELLED is a failure of this job", async () => {
    const { status } = await failWith(new WorkflowError('CANCELLED', 'Another job was.'));
    expect(status!.state).toBe('failed');
  });
});

test('without checkpoints, each attempt starts over and undoes its own steps', async () => {
  const { queue, script } = await shopOn(redis).start({ worker: {} });
  script.once('pay', fail('down'));

  const id = await queue.enqueue(orderOf('a'), { attempts: 2 });

  expect(await queue.result(id)).toEqual(receiptOf('a'));
  expect(script.calls).toEqual(['hold a', 'pay', 'release a', 'hold a', 'pay', 'receipt']);
});

describe('with checkpoints, the last attempt undoes', () => {
  const undone = (payments: number) => ['hold a', ...Array(payments).fill('pay'), 'release a'];

  async function callsWhenPayThrows(error, worker, options = {}) {
    const { queue, script } = await shopOn(redis, { checkpoints: true }).start({ worker });
    script.on.pay = () => Promise.reject(error);
    const id = await queue.enqueue(orderOf('a'), { attempts: 5, ...options });
    await expect(queue.result(id)).rejects.toThrow(error.message);
    return script.calls;
  }

  test('when attempts run out', async () => {
    const backoff = { type: 'exponential', delay: 1, jitter: 0.5 };
    expect(await callsWhenPayThrows(new Error('no'), {}, { backoff })).toEqual(undone(5));
  });

  test('when a step throws an UnrecoverableError', async () => {
    class Fraud extends UnrecoverableError {}
    expect(await callsWhenPayThrows(new Fraud('never'), {})).toEqual(undone(1));
  });

  test('at "maxStartedAttempts"', async () => {
    expect(await callsWhenPayThrows(new Error('no'), { maxStartedAttempts: 2 })).toEqual(undone(2));
  });

  test("when the app's backoff strategy, which sees the step's error, gives up", async () => {
    const error = new Error('no');
    const backoffStrategy = jest.fn((attempt: number, ..._rest) => (attempt < 3 ? 1 : -1));
    const worker = { settings: { backoffStrategy } };

    const calls = await callsWhenPayThrows(error, worker, { backoff: { type: 'custom' } });

    expect(calls).toEqual(undone(3));
    expect(backoffStrategy.mock.calls.map((args) => args[2] === error)).toEqual([true, true, true]);
  });

  test('when the backoff strategy is unknown', async () => {
    const backoff = { type: 'missing' };
    expect(await callsWhenPayThrows(new Error('no'), {}, { backoff })).toEqual(undone(1));
  });
});

describe('what cannot be stored fails the job at once, and is undone', () => {
  class Card {
    number = '4242';
  }

  test('an output', async () => {
    const { queue, script } = await shopOn(redis).start({ worker: {} });
    script.on.receipt = () => Object.assign(receiptOf('a'), { card: new Card() });

    const error = await errorOf(queue.result(await queue.enqueue(orderOf('a'), { attempts: 3 })));

    expect(error.code).toBe('INVALID_RESULT');
    expect(error.message).toContain('output.card is an instance of Card');
    expect(script.calls).toEqual(['hold a', 'pay', 'receipt', 'refund', 'release a']);
  });

  test('a checkpoint, which only a worker with checkpoints needs', async () => {
    const run = async (checkpoints: boolean) => {
      const { queue, script } = await shopOn(redis).start({ worker: {}, checkpoints });
      script.on.pay = () => Object.assign(new Payment(1n), { card: new Card() });
      script.on.receipt = () => receiptOf('a');
      const id = await queue.enqueue(orderOf('a'), { attempts: 3 });
      return { outcome: await queue.result(id).catch((error) => error), calls: script.calls };
    };

    expect((await run(false)).outcome).toEqual(receiptOf('a'));
    const { outcome, calls } = await run(true);
    expect(outcome.code).toBe('INVALID_RESULT');
    expect(outcome.message).toMatch(/Shop\.pay .* result\.card is an instance of Card/);
    expect(calls).toEqual(['hold a', 'pay', 'refund', 'release a']);
  });
});
