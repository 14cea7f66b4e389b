import { ConflictException, HttpException, NotFoundException } from '@nestjs/common';
import { describe, expect, test } from '@jest/globals';
import { UnrecoverableError } from 'bullmq';
import { allOf, each, listOf, resultOf, settled, WorkflowError } from 'nestjs-typed-workflow';
import { flaky, In, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';

const redis = useRedis();

class PaymentError extends Error {}
class CardDeclined extends PaymentError {
  constructor(
    readonly status: number,
    readonly card = { expires: new Date(0) },
  ) {
    super(`declined with ${status}`);
    this.name = 'CardDeclined';
  }
}
class Sealed extends Error {
  readonly #cents: number;
  constructor(cents: number) {
    super('sealed');
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
const sealedCodec = { type: Sealed, encode: (e) => e.cents, decode: (n) => new Sealed(n) };

const charge = (thrown: unknown) => ({
  params: [each(In)],
  run() {
    throw thrown;
  },
});
const outcomes = (Steps) => allOf(settled(resultOf(Steps, 'charge')));

/** Each gives the steps and the settings of a job whose output is the outcomes of `charge`. */
const ROUTES = {
  'in an output': (thrown) => [{ charge: charge(thrown) }, { output: outcomes }],
  "in a step's saved result": (thrown) => {
    const once = flaky();
    const steps = {
      charge: charge(thrown),
      pass: { params: [allOf(settled('charge'))], run: (all) => all },
      last: { params: ['pass'], run: (all) => (once(), all) },
    };
    return [steps, { output: (Steps) => resultOf(Steps, 'last'), checkpoints: true }];
  },
  'as a settled reason after a resume': (thrown, seen) => {
    const once = flaky();
    const last = { params: [allOf(settled('charge'))], run: (all) => void (once(), seen(all)) };
    return [{ charge: charge(thrown), last }, { checkpoints: true }];
  },
};

describe.each(Object.entries(ROUTES))('an error %s', (_, route) => {
  async function stored(thrown: unknown, options = {}) {
    let seen;
    const [steps, settings] = route(thrown, (all) => (seen = all));
    const app = await placeOn(redis).start(steps, { input: listOf(In), ...settings, ...options });
    const all = (await app.run([1, 2], { attempts: 2 })) ?? seen;
    expect(all.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    return { reason: all[1].reason, lines: app.warnings('is stored in a job') };
  }

  test('keeps a listed class, with all its properties and its causes', async () => {
    const thrown = Object.assign(new CardDeclined(402), { cause: new CardDeclined(500) });

    const { reason, lines } = await stored(thrown, { classes: [CardDeclined] });

    for (const [error, status] of [
      [reason, 402],
      [reason.cause, 500],
    ]) {
      expect(error.constructor).toBe(CardDeclined);
      expect(error.message).toBe(`declined with ${status}`);
      expect({ ...error }).toEqual({ ...new CardDeclined(status) });
    }
    expect(lines).toEqual([]);
  });

  test.each([
    [[PaymentError], PaymentError],
    [[], Error],
  ])('becomes the nearest known class, which is logged once (%p)', async (classes, nearest) => {
    const { reason, lines } = await stored(new CardDeclined(402), { classes });

    expect(reason.constructor).toBe(nearest);
    expect(reason).toMatchObject({ name: 'CardDeclined', status: 402 });
    expect(lines).toEqual([
      expect.stringMatching(`class CardDeclined .* comes back as ${nearest.name}.*"classes"`),
    ]);
  });

  test('keeps each kind of primitive, and names the objects that it loses', async () => {
    const primitives = { status: 402, big: 1n, no: false, nil: null, nan: NaN, text: '' };
    const thrown = Object.assign(new Error(), primitives, { request: { token: 'secret' } });
    Object.defineProperty(thrown, 'quiet', { value: 1 });
    Object.defineProperty(thrown, 'faulty', { get: () => raise() });

    const { reason, lines } = await stored(thrown);

    expect({ ...reason }).toEqual(primitives);
    expect([reason.message, reason.quiet]).toEqual(['', 1]);
    expect(lines).toEqual([expect.stringContaining('without "request"')]);
  });

  test.each([
    new TypeError('bad'),
    new DOMException('late', 'TimeoutError'),
    new WorkflowError('TIMEOUT', 'late'),
    new UnrecoverableError('fraud'),
    new NotFoundException('No such card'),
    new HttpException({ retry: false }, 402),
  ])('keeps a class that every process knows: %s', async (thrown) => {
    const { reason, lines } = await stored(thrown);

    const seen = (error) => [
      error.constructor,
      error.name,
      error.message,
      error.code,
      error.response,
    ];
    expect(seen(reason)).toEqual(seen(thrown));
    expect(lines).toEqual([]);
  });

  test("that extends one of Nest's exceptions keeps its status and response", async () => {
    class SoldOut extends ConflictException {
      sku = 'tea';
    }
    for (const [classes, type] of [
      [[SoldOut], SoldOut],
      [[], ConflictException],
    ]) {
      const { reason } = await stored(new SoldOut('gone'), { classes });

      expect([reason.constructor, reason.sku, reason.getStatus()]).toEqual([type, 'tea', 409]);
      expect(reason.getResponse()).toEqual(new SoldOut('gone').getResponse());
    }
  });

  test('keeps the errors of an AggregateError', async () => {
    const thrown = new AggregateError([new RangeError('a'), new CardDeclined(402)], 'all');
    const { reason } = await stored(thrown, { classes: [CardDeclined] });

    const types = [reason, ...reason.errors].map((error) => error.constructor);
    expect(types).toEqual([AggregateError, RangeError, CardDeclined]);
  });

  test('goes through the codec of its class, or of one that it extends', async () => {
    class Resealed extends Sealed {}
    const workflow = { codecs: [sealedCodec] };

    const exact = await stored(new Sealed(5), { workflow });
    const { reason, lines } = await stored(new Resealed(7), { workflow });

    expect([exact.reason.cents, exact.lines]).toEqual([5, []]);
    expect([reason.constructor, reason.cents]).toEqual([Sealed, 7]);
    expect(lines).toEqual([expect.stringMatching(/Resealed .* comes back as Sealed/)]);
  });

  test('whose codec throws is stored without it', async () => {
    const codecs = [{ ...sealedCodec, encode: () => raise() }];
    const { reason, lines } = await stored(new Sealed(5), { workflow: { codecs } });

    expect(reason.message).toBe('sealed');
    expect(lines).toEqual([expect.stringContaining('The codec "Sealed" could not store it')]);
  });

  test('with #private state and no codec is logged', async () => {
    const { lines } = await stored(new Sealed(5), { classes: [Sealed] });
    expect(lines).toEqual([expect.stringMatching(/#private state. Add a codec/)]);
  });

  test('is not given the class of another with its name', async () => {
    const other = { CardDeclined: class extends Error {} }.CardDeclined;
    const { reason } = await stored(new CardDeclined(402), { classes: [other] });
    expect(reason.constructor).toBe(Error);
  });

  test('that holds itself loses only that', async () => {
    const thrown = new CardDeclined(402);
    Object.assign(thrown, { self: { thrown }, cause: thrown });

    const { reason, lines } = await stored(thrown, { classes: [CardDeclined] });

    expect([reason.status, reason.self, reason.cause]).toEqual([402, undefined, undefined]);
    expect(lines).toEqual([expect.stringContaining('without "self"')]);
  });

  test.each([['text'], [0], [null], [undefined], [{ status: 402, ids: [1] }]])(
    'may be %p',
    async (thrown) => expect(await stored(thrown)).toEqual({ reason: thrown, lines: [] }),
  );

  test('may be an object that cannot be stored, which keeps its primitives', async () => {
    class Refusal {
      status = 402;
      message = 'no';
      retry = () => {};
    }
    const { reason, lines } = await stored(new Refusal());

    expect(reason).toStrictEqual({ status: 402, message: 'no' });
    expect(lines).toEqual([expect.stringMatching(/Refusal .* comes back as Object/)]);
  });
});

test('a process that lacks the class reads the nearest that it has, and logs that', async () => {
  const place = placeOn(redis);
  const steps = { charge: charge(new CardDeclined(402)) };
  const ends = { input: listOf(In), output: outcomes };
  await place.start(steps, { ...ends, classes: [CardDeclined, PaymentError] });
  const reader = await place.start(steps, { ...ends, classes: [PaymentError], worker: undefined });

  const [{ reason }] = await reader.run([1]);

  expect([reason.constructor, reason.status]).toEqual([PaymentError, 402]);
  expect(reader.warnings('the same "classes"')).toHaveLength(1);
});

test('an error in an input is still refused', async () => {
  const { queue } = await placeOn(redis).start({ take: { params: [In], run() {} } }, { input: In });
  expect(await errorOf(queue.enqueue(new Error()))).toMatchObject({ code: 'INVALID_INPUT' });
});
