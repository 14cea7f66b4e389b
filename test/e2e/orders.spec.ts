import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { ServiceUnavailableException } from '@nestjs/common';
import { Warehouse } from '../../sample-app/orders/warehouse.js';
import { PaymentGateway } from '../../sample-app/payments/payment-gateway.js';
import { deferred, flush, until } from '../support/async.js';
import { orderOf, type Shop, startShop } from './shop.js';

let shop: Shop;
let gateway: PaymentGateway;

beforeAll(async () => {
  shop = await startShop();
  gateway = shop.app.get(PaymentGateway);
});
afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
});
afterAll(() => shop.app.close());

const place = (...order: Parameters<typeof orderOf>) => shop.post('/orders', orderOf(...order));
const stockOnPage = async (id: number) => (await shop.get(`/products/${id}`)).body.stock;

/** Makes the next charge wait for the test's answer. */
function holdCharge() {
  const [called, answer] = [deferred(), deferred<string>()];
  jest.spyOn(gateway, 'charge').mockImplementationOnce(() => (called.resolve(), answer.promise));
  return { called: called.promise, answer };
}

describe('an order', () => {
  it('is priced with discounts, paid for and saved', async () => {
    const charge = jest.spyOn(gateway, 'charge');

    const { status, body } = await place({ 1: 2, 2: 1 });

    expect(status).toBe(201);
    expect(body).toEqual({
      id: expect.any(String),
      email: 'ada@example.com',
      lines: [
        { productId: 1, quantity: 2, cents: 8000 },
        { productId: 2, quantity: 1, cents: 2400 },
      ],
      totalCents: 10400,
      savedCents: 0,
      points: 104,
      paymentId: `pay_${body.id}`,
    });
    expect(charge.mock.calls.map(([one]) => one.cents)).toEqual([10400]);
    const saved = await shop.db.sql`select details from orders where id = ${body.id}`;
    expect(saved.rows).toEqual([{ details: body }]);
  });

  it('costs less with a coupon, and then earns no points', async () => {
    const { body } = await place({ 2: 1 }, { coupon: 'WELCOME10' });

    expect(body).toMatchObject({ totalCents: 2160, savedCents: 240, points: 0 });
  });

  it('pays the fee that another module adds, on which it saves and earns nothing', async () => {
    const charge = jest.spyOn(gateway, 'charge');
    const wrap = async (coupon?: string) =>
      (await shop.post('/orders', { ...orderOf({ 2: 2 }, { coupon }), giftWrap: true })).body;
    const fees = [{ name: 'Gift wrap', cents: 300 }];

    expect(await wrap()).toMatchObject({ fees, totalCents: 5100, points: 48 });
    expect(await wrap('WELCOME10')).toMatchObject({ fees, totalCents: 4620, savedCents: 480 });
    expect(charge.mock.calls.map(([one]) => one.cents)).toEqual([5100, 4620]);
  });

  it('takes null for no coupon', async () => {
    const { body } = await place({ 2: 1 }, { coupon: null });

    expect(body).toMatchObject({ totalCents: 2400, points: 24 });
  });

  it.each([
    [404, 'There is no product 999999.', { 1: 1, 999999: 1 }, undefined],
    [422, 'There is no coupon NOPE.', { 1: 1 }, 'NOPE'],
  ])('gets %d before any stock is held: %s', async (status, message, lines, coupon) => {
    const reserve = jest.spyOn(shop.app.get(Warehouse), 'reserve');

    expect(await place(lines, { coupon })).toMatchObject({ status, body: { message } });
    expect(reserve).not.toHaveBeenCalled();
  });

  const valid = orderOf({ 1: 1 });
  const line = valid.lines[0];
  it.each([
    ['no body', undefined],
    ['a list as the body', [valid]],
    ['no customer', { ...valid, customer: undefined }],
    ['a list as the customer', { ...valid, customer: [valid.customer] }],
    ['a bad email', { ...valid, customer: { ...valid.customer, email: 'ada' } }],
    ['half a character', { ...valid, customer: { ...valid.customer, email: 'a@\ud800.com' } }],
    ['a card number', { ...valid, customer: { ...valid.customer, card: '4242' } }],
    ['no lines', { ...valid, lines: [] }],
    ['an object as the lines', { ...valid, lines: line }],
    ['a null line', { ...valid, lines: [null] }],
    ['a list as a line', { ...valid, lines: [[line]] }],
    ['a product twice', { ...valid, lines: [line, line] }],
    ['51 lines', orderOf(Object.fromEntries(Array.from({ length: 51 }, (_, i) => [i + 1, 1])))],
    ['an id beyond the column', orderOf({ [2 ** 31]: 1 })],
    ['a negative quantity', orderOf({ 1: -1 })],
    ['a fraction', orderOf({ 1: 1.5 })],
    ['a quantity over 1,000', orderOf({ 1: 1_001 })],
    ['a NUL in the coupon', { ...valid, coupon: 'A\0' }],
    ['a word as giftWrap', { ...valid, giftWrap: 'no' }],
    ['a price of its own', { ...valid, totalCents: 1 }],
  ])('is a 400 with %s', async (_, body) => {
    expect((await shop.post('/orders', body)).status).toBe(400);
  });
});

describe('without Redis', () => {
  it('the routes for jobs say what they need', async () => {
    const refusal = { status: 503, body: { message: expect.stringContaining('REDIS_URL') } };

    expect(await shop.post('/order-jobs', orderOf({ 1: 1 }))).toMatchObject(refusal);
    expect(await shop.get(`/order-jobs/${crypto.randomUUID()}`)).toMatchObject(refusal);
  });
});

describe('stock', () => {
  it('is right on a cached page as soon as the order is answered', async () => {
    const id = await shop.addProduct();
    expect(await stockOnPage(id)).toBe(10);

    await place({ [id]: 3 });

    expect(await stockOnPage(id)).toBe(7);
  });

  it('is released for every line when the card is declined', async () => {
    const [a, b] = [await shop.addProduct(), await shop.addProduct()];
    const release = jest.spyOn(shop.app.get(Warehouse), 'release');

    const refusal = await place({ [a]: 1, [b]: 10 }, { card: 'tok_declined' });

    expect(refusal).toMatchObject({ status: 402, body: { message: 'The card was declined.' } });
    expect(release).toHaveBeenCalledTimes(2);
    expect([await shop.stockOf(a), await shop.stockOf(b)]).toEqual([10, 10]);
  });

  it('is right on a page that was cached while a failing order held some', async () => {
    const id = await shop.addProduct();
    const charge = holdCharge();
    const order = place({ [id]: 4 });
    await charge.called;
    expect(await stockOnPage(id)).toBe(6);

    charge.answer.reject(new Error('no'));
    await order;

    expect(await stockOnPage(id)).toBe(10);
  });

  it('is released, and nothing is charged, when one line is short', async () => {
    const [a, b] = [await shop.addProduct(), await shop.addProduct()];
    const charge = jest.spyOn(gateway, 'charge');

    expect((await place({ [a]: 1, [b]: 11 })).status).toBe(409);

    expect([await shop.stockOf(a), await shop.stockOf(b)]).toEqual([10, 10]);
    expect(charge).not.toHaveBeenCalled();
  });

  it('sells the last 10 items to exactly 10 of 50 orders at once', async () => {
    const charge = jest.spyOn(gateway, 'charge');
    expect(await stockOnPage(3)).toBe(10);

    const answers = await Promise.all(Array.from({ length: 50 }, () => place({ 3: 1 })));

    const statuses = answers.map(({ status }) => status).sort();
    expect(statuses).toEqual([...Array(10).fill(201), ...Array(40).fill(409)]);
    expect(charge).toHaveBeenCalledTimes(10);
    expect([await shop.stockOf(3), await stockOnPage(3)]).toEqual([0, 0]);
  });

  it('changes once when a worker repeats a reservation or a release', async () => {
    const warehouse = shop.app.get(Warehouse);
    const reservation = { orderId: crypto.randomUUID(), productId: await shop.addProduct() };

    expect(await warehouse.reserve(reservation, 11)).toBe(false);
    expect(await warehouse.reserve(reservation, 6)).toBe(true);
    expect(await warehouse.reserve(reservation, 6)).toBe(true);
    expect(await shop.stockOf(reservation.productId)).toBe(4);

    await warehouse.release(reservation);
    await warehouse.release(reservation);
    expect(await shop.stockOf(reservation.productId)).toBe(10);
  });
});

describe('a payment', () => {
  it('is tried again, with the same key, while the provider is unavailable', async () => {
    const charge = jest.spyOn(gateway, 'charge');
    charge.mockRejectedValueOnce(new ServiceUnavailableException());

    const orders = [await place({ 1: 1 }), await place({ 1: 1 })];

    expect(orders.map(({ status }) => status)).toEqual([201, 201]);
    const [first, retry, next] = charge.mock.calls.map(([one]) => one.idempotencyKey);
    expect(first).toEqual(expect.any(String));
    expect(retry).toBe(first);
    expect(next).not.toBe(first);
  });

  it('is not tried again when it is declined', async () => {
    const charge = jest.spyOn(gateway, 'charge');

    await place({ 1: 1 }, { card: 'tok_declined' });

    expect(charge).toHaveBeenCalledTimes(1);
  });

  /** Lets so many attempts time out. They answer only when the test says. */
  function placeWithTimeouts(count: number, id: number) {
    jest.useFakeTimers({ advanceTimers: true, doNotFake: ['nextTick', 'setImmediate'] });
    const held = Array.from({ length: count }, holdCharge);
    for (const { called } of held) void called.then(() => jest.advanceTimersByTime(5_000));
    const answerLate = (paymentId: string) =>
      held.forEach(({ answer }) => answer.resolve(paymentId));
    return { order: place({ [id]: 1 }), answerLate };
  }

  it('stands when its first attempt answers after a retry has placed the order', async () => {
    const refund = jest.spyOn(gateway, 'refund');
    const { order, answerLate } = placeWithTimeouts(1, await shop.addProduct());

    const { status, body } = await order;
    answerLate(body.paymentId);
    await flush();

    expect(status).toBe(201);
    expect(refund).not.toHaveBeenCalled();
  });

  it('that times out three times is a 504, and is refunded once if it goes through', async () => {
    const id = await shop.addProduct();
    const refund = jest.spyOn(gateway, 'refund').mockResolvedValue();
    const { order, answerLate } = placeWithTimeouts(3, id);

    expect((await order).status).toBe(504);
    expect(await shop.stockOf(id)).toBe(10);
    answerLate('pay_late');
    await until(() => refund.mock.calls.length).then(flush);
    expect(refund.mock.calls).toEqual([['pay_late']]);
  });

  it('is refunded when the order cannot be saved, though the first try fails', async () => {
    const id = await shop.addProduct({ cents: 1313 });
    await shop.db.exec(`alter table orders add check (details->>'totalCents' <> '1313')`);
    jest.spyOn(gateway, 'charge').mockResolvedValue('pay_1');
    const refund = jest.spyOn(gateway, 'refund');
    refund.mockRejectedValueOnce(new ServiceUnavailableException());

    expect((await place({ [id]: 1 })).status).toBe(500);

    expect(refund.mock.calls).toEqual([['pay_1'], ['pay_1']]);
    expect(await shop.stockOf(id)).toBe(10);
  });
});
