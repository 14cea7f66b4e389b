import { describe, expect, test } from '@jest/globals';
import { handleWhenResult, retry } from 'cockatiel';
import { flush, watch } from '../support/async.js';
import { A, elapse, manual, useFakeClock, warnings, workflow } from './kit.js';

useFakeClock();
const error = new Error('declined');

/** A charge whose attempts time out after 10 ms, and a step after it that the test settles. */
function checkout(options = {}) {
  const [charge, ship, refunds] = [manual(), manual(), [] as unknown[]];
  const limits = { timeout: 10, retry: { attempts: 3, delay: 0 }, compensate: 'refund' };
  const runner = workflow({
    charge: { returns: A, run: charge.run, ...limits, ...options },
    ship: { params: [A], run: ship.run },
    refund: (payment) => void refunds.push(payment),
  });
  return { charges: charge.calls, ships: ship.calls, refunds, start: () => watch(runner.run()) };
}

/** The first attempt times out, and both answer, in either order. Gives what is refunded. */
async function refundsFor(first, second, options = {}, { isLateFirst = false } = {}) {
  const { charges, ships, refunds, start } = checkout(options);
  const result = start();
  await elapse(10);
  for (const attempt of isLateFirst ? [0, 1] : [1, 0]) {
    charges[attempt].resolve([first, second][attempt]);
    await flush();
  }
  ships[0].resolve();
  await flush();
  expect(result.state).toBe('resolved');
  return refunds;
}

const optionWarnings = () => warnings.filter((message) => message.includes('"idempotent'));

describe.each([true, false])('before the retry answers: %p', (isLateFirst) => {
  const [same, other] = [{ id: 1 }, { id: 2 }];

  test.each([
    [true, same, [], 0],
    [true, other, [], 0],
    [false, same, [same], 0],
    [undefined, same, [], 1],
    [undefined, other, [other], 0],
  ])('with idempotent: %p, a late %j has %j undone', async (idempotent, late, undone, warned) => {
    expect(await refundsFor(late, { id: 1 }, { idempotent }, { isLateFirst })).toEqual(undone);
    expect(optionWarnings()).toHaveLength(warned);
  });
});

describe('undeclared', () => {
  class Payment {
    #id;
    amount = 10;
    constructor(id) {
      this.#id = id;
    }
    get id() {
      return this.#id;
    }
  }

  test('results that differ only in private state are not taken for equal', async () => {
    const [late, used] = [{ paid: new Payment(1) }, { paid: new Payment(2) }];
    expect((await refundsFor(late, used)).map(({ paid }) => paid.id)).toEqual([1]);
  });

  test('equal results with a cycle are', async () => {
    const entity = () => {
      const order = { lines: [] };
      order.lines.push({ order });
      return order;
    };
    expect(await refundsFor(entity(), entity())).toEqual([]);
  });

  test('a step with no result is undone, since nothing shows that its effects are one', async () => {
    const [{ run, calls }, undone] = [manual(), []];
    const send = { timeout: 10, retry: { attempts: 2, delay: 0 }, compensate: 'undo', run };
    watch(workflow({ send, undo: () => void undone.push('undone') }).run());
    await elapse(10);
    for (const call of calls) call.resolve();
    await flush();
    expect(undone).toEqual(['undone']);
  });

  test('the result is compared as it was, and the warning comes once', async () => {
    const { charges, ships, refunds, start } = checkout();
    for (const run of [0, 1]) {
      start();
      await elapse(10);
      charges[2 * run + 1].resolve({ id: 1 });
      await flush();
      ships[run].args[0].isShipped = true;
      ships[run].resolve();
      charges[2 * run].resolve({ id: 1 });
      await flush();
    }
    expect([refunds, optionWarnings().length]).toEqual([[], 1]);
  });
});

describe('with idempotent: true', () => {
  test('late successes wait for the outcome, and are undone once if every attempt fails', async () => {
    const { charges, refunds, start } = checkout({ idempotent: true });
    const result = start();
    await elapse(20);
    charges[0].resolve('paid');
    await flush();
    expect(refunds).toEqual([]);
    await elapse(10);
    expect([result.error.code, refunds]).toEqual(['TIMEOUT', ['paid']]);
    for (const call of charges) call.resolve('paid');
    await flush();
    expect(refunds).toEqual(['paid']);
  });

  test('the effect is undone once when the run fails later', async () => {
    const { charges, ships, refunds, start } = checkout({ idempotent: true });
    start();
    await elapse(10);
    charges[1].resolve('paid');
    await flush();
    ships[0].reject(error);
    await flush();
    charges[0].resolve('paid');
    await flush();
    expect(refunds).toEqual(['paid']);
  });

  test('a fallback does not use the effect, even with an equal result', async () => {
    const { charges, refunds, start } = checkout({ idempotent: true, fallback: () => 'paid' });
    start();
    await elapse(30);
    for (const call of charges) call.resolve('paid');
    await flush();
    expect(refunds).toEqual(['paid']);
  });

  test('a success that a policy turns down is kept if it takes the next', async () => {
    const policy = retry(
      handleWhenResult((result) => result === 'pending'),
      { maxAttempts: 1 },
    );
    const { charges, ships, refunds, start } = checkout({ idempotent: true, policy });
    start();
    charges[0].resolve('pending');
    await elapse(1);
    charges[1].resolve('paid');
    await flush();
    expect([ships[0].args, refunds]).toEqual([['paid'], []]);
  });
});
