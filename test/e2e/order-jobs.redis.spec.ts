import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { Logger, ServiceUnavailableException } from '@nestjs/common';
import { PaymentGateway } from '../../sample-app/payments/payment-gateway.js';
import { deferred, until } from '../support/async.js';
import { RedisServer } from '../support/redis-server.js';
import { orderOf, type Shop, startShop } from './shop.js';

let redis: RedisServer;
let shop: Shop;
let gateway: PaymentGateway;

beforeAll(async () => {
  redis = await RedisServer.start();
  shop = await startShop({ REDIS_URL: redis.url });
  gateway = shop.app.get(PaymentGateway);
});
afterEach(() => void jest.restoreAllMocks());
afterAll(async () => {
  await shop?.app.close();
  await redis.kill();
});

const reportWhen = (url: string, isReady: (report) => boolean) =>
  until(async () => {
    const { body } = await shop.get(url);
    return isReady(body) && body;
  });
const outcomeOf = (url: string) =>
  reportWhen(url, ({ state }) => state === 'completed' || state === 'failed');

async function placeAndWait(order: unknown, headers = {}) {
  return outcomeOf((await shop.post('/order-jobs', order, headers)).body.url);
}

describe('an order as a job', () => {
  it('is accepted with an address that reports its progress, and then the order', async () => {
    const id = await shop.addProduct();
    const payment = deferred<string>();
    jest.spyOn(gateway, 'charge').mockReturnValue(payment.promise);

    const { status, headers, body } = await shop.post('/order-jobs', orderOf({ [id]: 2 }));

    expect(status).toBe(202);
    expect([headers.get('location'), body.url]).toEqual(Array(2).fill(`/order-jobs/${body.id}`));
    const midway = await reportWhen(body.url, ({ steps }) => steps.includes('StockSteps.reserve'));
    expect(midway.state).toBe('active');
    expect(midway.steps).not.toContain('PaymentSteps.charge');

    payment.resolve('pay_1');
    expect(await outcomeOf(body.url)).toMatchObject({
      state: 'completed',
      order: { totalCents: 2000, paymentId: 'pay_1' },
    });
    expect((await shop.get(`/products/${id}`)).body.stock).toBe(8);
  });

  it.each([{}, { coupon: 'WELCOME10' }, { giftWrap: true }])(
    'equals a direct order, with %j',
    async (extras) => {
      const order = { ...orderOf({ 1: 1, 2: 2 }), ...extras };

      const direct = await shop.post('/orders', order);
      const job = await placeAndWait(order);

      const ids = { id: expect.any(String), paymentId: expect.any(String) };
      expect(job.order).toEqual({ ...direct.body, ...ids });
    },
  );

  it('pays once when the answer to its charge is lost', async () => {
    const real = gateway.charge.bind(gateway);
    const charge = jest.spyOn(gateway, 'charge').mockImplementationOnce(async (one) => {
      await real(one);
      throw new ServiceUnavailableException();
    });
    const charged = jest.spyOn(Logger.prototype, 'log');

    expect((await placeAndWait(orderOf({ 1: 1 }))).state).toBe('completed');

    expect(charge).toHaveBeenCalledTimes(2);
    expect(charged.mock.calls).toEqual([[expect.stringContaining('Charged 4000 cents')]]);
  });

  it('reports a declined card, and releases the stock', async () => {
    const id = await shop.addProduct();

    expect(await placeAndWait(orderOf({ [id]: 2 }, { card: 'tok_declined' }))).toMatchObject({
      state: 'failed',
      error: { statusCode: 402, message: 'The card was declined.' },
    });
    expect((await shop.get(`/products/${id}`)).body.stock).toBe(10);
  });

  it('keeps the message of an internal error from the client', async () => {
    jest.spyOn(gateway, 'charge').mockRejectedValue(new Error('bad key sk_123'));

    const { error } = await placeAndWait(orderOf({ 1: 1 }));

    expect(error).toEqual({ statusCode: 500, message: 'Internal server error' });
  });

  it('is placed once when it is sent twice with one Idempotency-Key', async () => {
    const id = await shop.addProduct();
    const headers = { 'idempotency-key': randomUUID() };

    const first = await placeAndWait(orderOf({ [id]: 1 }), headers);
    const second = await placeAndWait(orderOf({ [id]: 1 }), headers);

    expect(second).toEqual(first);
    expect(await shop.stockOf(id)).toBe(9);
  });

  it('is a 400 with a bad body, key or id, and a 404 with an unknown id', async () => {
    const answers = [
      await shop.post('/order-jobs', {}),
      await shop.post('/order-jobs', orderOf({ 1: 1 }), { 'idempotency-key': '1' }),
      await shop.get('/order-jobs/1'),
      await shop.get(`/order-jobs/${randomUUID()}`),
    ];

    expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 404]);
  });
});
