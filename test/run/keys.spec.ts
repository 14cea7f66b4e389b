// The rule for idempotency keys within one run: a call keeps its key until its effect is undone.
import { beforeEach, describe, expect, test } from '@jest/globals';
import { each, listOf, StepContext } from 'nestjs-typed-workflow';
import { deferred, flush, watch } from '../support/async.js';
import { failing, Gateway } from '../support/gateway.js';
import {
  A,
  B,
  elapse,
  loggedErrors,
  perRunWorkflow,
  useFakeClock,
  warnings,
  workflow,
} from './kit.js';

useFakeClock();
let gateway: Gateway;
beforeEach(() => void (gateway = new Gateway()));

const refund = (id) => gateway.refund(id);
/** A step that pays for `what`, and passes the gateway's answer through `answer`. */
const paying = (what, answer = (id) => id, options = {}) => ({
  params: [StepContext],
  compensate: 'refund',
  run: ({ idempotencyKey }) => answer(gateway.charge(what, idempotencyKey)),
  ...options,
});
const mailing = (answer?) => paying('mail', answer, { compensate: undefined });
const calling = (inner, then = () => {}, options = {}) => ({
  params: [StepContext],
  run: (parent) => inner.run(undefined, { parent }).then(then),
  ...options,
});
const retried = (inner, then?, attempts = 2, options = {}) =>
  workflow({ call: calling(inner, then, { retry: { attempts, delay: 0 }, ...options }) });

describe.each([1, 3])('%i deep, when the calling step retries', (depth) => {
  const nested = (steps) =>
    Array.from({ length: depth - 1 }).reduce(
      (inner) => workflow({ call: calling(inner) }),
      workflow({ ...steps, refund }),
    );

  test('a step that was undone gets a new key', async () => {
    await retried(nested({ pay: paying('order') }), failing(2), 3).run();
    expect(gateway.ledger).toEqual(['order refunded', 'order refunded', 'order']);
  });

  test('a step that threw keeps its key, though the one beside it was undone', async () => {
    await retried(nested({ hold: paying('seat'), pay: paying('order', failing()) })).run();
    expect(gateway.ledger).toEqual(['seat refunded', 'order', 'seat']);
  });

  test('a step without an undo keeps its key', async () => {
    await retried(nested({ mail: mailing() }), failing()).run();
    expect([gateway.ledger, gateway.keys.length]).toEqual([['mail'], 2]);
  });
});

test('undoing a step renews the calls beneath it that succeeded, and not one that threw', async () => {
  const sent = workflow({ mail: mailing() });
  const lost = workflow({ pay: paying('lost', failing(Infinity), { compensate: undefined }) });
  const book = {
    params: [StepContext],
    compensate: 'cancel',
    async run(parent) {
      await sent.run(undefined, { parent });
      await lost.run(undefined, { parent }).catch(() => {});
    },
  };
  await retried(workflow({ book, cancel() {} }), failing()).run();
  expect(gateway.ledger).toEqual(['mail', 'lost', 'mail']);
});

test.each([
  ['itself', () => (_, context) => gateway.charge('refund', context.idempotencyKey)],
  [
    'in a sub-workflow',
    () => {
      const inner = workflow({ send: paying('refund', undefined, { compensate: undefined }) });
      return (_, parent) => inner.run(undefined, { parent });
    },
  ],
])('an undo that reads the key %s has another for each effect', async (_, undo) => {
  const pay = { params: [StepContext], compensate: 'undo', run() {} };
  await retried(workflow({ pay, undo: undo() }), failing(2), 3).run();
  expect(gateway.ledger).toEqual(['refund', 'refund']);
});

describe('an undo that fails', () => {
  test('is repeated before its step is called again, on a component that is alive', async () => {
    loggedErrors();
    const [answer, confirm] = [failing(), failing()];
    const inner = perRunWorkflow({
      pay: paying('order', undefined, { returns: A }),
      confirm: { params: [A], run: confirm },
      refund(id) {
        expect(this.isDisposed).toBeUndefined();
        answer(refund(id));
      },
      [Symbol.dispose]() {
        this.isDisposed = true;
      },
    });
    await retried(inner).run();
    expect([gateway.ledger, gateway.refundCalls]).toEqual([['order refunded', 'order'], 2]);
  });

  test('keeps its step from being called, and is named', async () => {
    loggedErrors();
    const inner = workflow({ pay: paying('order'), refund: failing(Infinity) }, { name: 'pay' });
    await expect(retried(inner, failing(), 3).run()).rejects.toMatchObject({
      code: 'UNDO_FAILED',
      message: expect.stringContaining('Steps.pay of workflow "pay"'),
      cause: { message: 'down' },
    });
    expect(gateway.keys).toHaveLength(1);
  });

  test('is no concern of a step that does not read its key', async () => {
    const errors = loggedErrors();
    const pay = { params: [StepContext], compensate: 'refund', run() {} };
    await retried(workflow({ pay, refund: failing(Infinity) }), failing()).run();
    expect(errors).toHaveLength(1);
  });
});

describe('when the calling step times out while its inner run goes on', () => {
  /** Each attempt's payment takes effect at once, and answers when the test says so. */
  async function twoAttempts() {
    const answers = [deferred(), deferred()];
    let calls = 0;
    const pay = paying('order', (id) => answers[calls++].promise.then(() => id));
    const inner = workflow({ pay, refund });
    const result = watch(retried(inner, undefined, 2, { timeout: 10 }).run());
    await elapse(10);
    return { answers, result };
  }

  test.each([
    [0, 1],
    [1, 0],
  ])('the payment that both attempts got stands (answers: %i, %i)', async (...order) => {
    const { answers, result } = await twoAttempts();
    for (const attempt of order) {
      answers[attempt].resolve();
      await flush();
    }
    expect([result.state, gateway.ledger]).toEqual(['resolved', ['order']]);
  });

  test('it is undone once if the later attempt fails', async () => {
    const { answers, result } = await twoAttempts();
    answers[0].resolve();
    await elapse(10);
    expect([result.error.code, gateway.ledger]).toEqual(['TIMEOUT', ['order refunded']]);
    answers[1].resolve();
    await flush();
    expect(gateway.refundCalls).toBe(1);
  });

  test('the next attempt waits for an undo that has begun, and then pays anew', async () => {
    const [first, refunded] = [deferred(), deferred()];
    const pay = paying('order', (id) => first.promise.then(() => id));
    const inner = workflow({ pay, refund: (id) => (refund(id), refunded.promise) });
    const call = calling(inner, undefined, {
      timeout: 10,
      retry: { attempts: 2, delay: 2, factor: 1 },
    });
    const result = watch(workflow({ call }).run());
    await elapse(10);
    first.resolve();
    await elapse(5);
    expect(gateway.keys).toHaveLength(1);
    refunded.resolve();
    await flush();
    expect([result.state, gateway.ledger]).toEqual(['resolved', ['order refunded', 'order']]);
  });
});

describe('itemKey', () => {
  const charging = (options = {}) => ({
    params: [each(A), StepContext],
    run: (name, { idempotencyKey }) => gateway.charge(name, idempotencyKey),
    ...options,
  });
  const itemKey = (name) => name;
  /** Runs `step` for ann and bob, and then, in the next attempt, for bob and cy. */
  function billTwice(step) {
    const lists = [
      ['ann', 'bob'],
      ['bob', 'cy'],
    ];
    const due = { returns: listOf(A), run: () => lists.shift() };
    return retried(workflow({ due, step }), failing()).run();
  }

  test('keeps each item its key in a list that has changed', async () => {
    await billTwice(charging({ itemKey }));
    expect([gateway.ledger, warnings]).toEqual([['ann', 'bob', 'cy'], []]);
  });

  describe('for the keys of a sub-workflow', () => {
    const inner = () => workflow({ pay: charging({ params: [A, StepContext] }) }, { input: A });
    const forEach = (runner, options = {}) =>
      charging({ run: (name, parent) => runner.run(name, { parent }), ...options });

    test('does the same', async () => {
      await billTwice(forEach(inner(), { itemKey }));
      expect([gateway.ledger, warnings]).toEqual([['ann', 'bob', 'cy'], []]);
    });

    test('is asked for, on the step that has the list', async () => {
      await billTwice(forEach(inner()));
      expect(warnings[0]).toMatch(/keys of Steps.step .* position.*"itemKey/);
    });
  });

  test('is asked for once if a retry could make the list anew', async () => {
    await billTwice(charging());
    expect(warnings).toEqual([expect.stringMatching(/keys of Steps.step .* position.*"itemKey/)]);
  });

  test('is not asked for if nothing could, or if no key is read', async () => {
    const due = { returns: listOf(A), run: () => ['ann'] };
    await workflow({
      call: calling(workflow({ due, step: charging({ retry: { attempts: 2 } }) })),
    }).run();
    await billTwice(charging({ run() {} }));
    expect(warnings).toEqual([]);
  });

  test('does not mistake a key for a position', async () => {
    const runner = workflow({ step: charging({ itemKey }) }, { input: listOf(A) });
    await runner.run(['1', '0', '', '"0"', '0:Steps.step']);
    expect(new Set(gateway.keys).size).toBe(5);
  });

  test.each([
    ['the same key twice', ['ann', 'bob', 'ann'], /items 0 and 2 the same key/],
    ['no string', ['ann', 7], /type number for item 1/],
  ])('that gives %s fails the step before any item is called', async (_, list, message) => {
    const runner = workflow({ step: charging({ itemKey }) }, { input: listOf(A) });
    await expect(runner.run(list)).rejects.toMatchObject({
      code: 'INVALID_ITEM_KEY',
      message: expect.stringMatching(message),
    });
    expect(gateway.keys).toEqual([]);
  });

  test('needs each', () => {
    expect(() => workflow({ step: { itemKey, run() {} } })).toThrow('has no each() parameter');
  });
});

describe('runs that a step starts in a loop', () => {
  async function loopTwice(...lists: string[][]) {
    const pay = {
      params: [A, StepContext],
      run: (name, c) => gateway.charge(name, c.idempotencyKey),
    };
    const [inner, end] = [workflow({ pay }, { input: A, name: 'pay' }), failing()];
    async function run(parent) {
      for (const name of lists[parent.attempt - 1]) await inner.run(name, { parent });
      end();
    }
    await workflow({
      loop: { params: [StepContext], retry: { attempts: 2, delay: 0 }, run },
    }).run();
  }

  test('are logged once when a position comes again with another input', async () => {
    await loopTwice(['ann', 'bob', 'cy'], ['bob', 'cy']);
    expect(warnings).toEqual([expect.stringMatching(/^Steps.loop .* workflow "pay" .*"itemKey"/)]);
  });

  test('are not while the inputs stay', async () => {
    await loopTwice(['ann', 'bob'], ['ann', 'bob', 'cy']);
    expect([gateway.ledger, warnings]).toEqual([['ann', 'bob', 'cy'], []]);
  });
});

describe('a call that keeps its key after an undo', () => {
  const hold = { returns: A, compensate: 'release', run: () => 'seat' };
  const price = { params: [A], returns: B, run: () => 1 };
  const inner = (pay) => workflow({ hold, price, pay, release() {}, refund }, { output: B });
  const after = { after: ['price'] };

  test('is logged once if it depends on the step that was undone', async () => {
    await retried(inner(paying('order', failing(2), after)), undefined, 3).run();
    expect(warnings).toEqual([expect.stringMatching(/^Steps.pay .*"checkpoints"/)]);
  });

  test('is not if it does not depend on it, or was undone itself', async () => {
    await retried(inner(paying('order', failing()))).run();
    await retried(inner(paying('order', undefined, after)), failing()).run();
    expect(warnings).toEqual([]);
  });
});
