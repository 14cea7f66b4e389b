import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { Database } from '../../sample-app/database/database.js';
import { DeliveryWorkflow } from '../../sample-app/deliveries/delivery.workflow.js';
import { ProductPageWorkflow } from '../../sample-app/products/product-page.workflow.js';
import { deferred, flush } from '../support/async.js';
import { orderOf, type Shop, startShop } from './shop.js';

let shop: Shop;

beforeAll(async () => void (shop = await startShop()));
afterEach(() => void jest.restoreAllMocks());
afterAll(() => shop.app.close());

const deliver = (note: unknown, quantities: Record<number, number>) =>
  shop.post('/deliveries', { note, lines: orderOf(quantities).lines });
const stockOnPage = async (id: number) => (await shop.get(`/products/${id}`)).body.stock;
const isBooked = async (note: string) =>
  (await shop.db.sql`select 1 from deliveries where note = ${note}`).rows.length === 1;

describe('POST /deliveries', () => {
  it('books the note and the stock, which cached pages show at once', async () => {
    const [a, b] = [await shop.addProduct(), await shop.addProduct()];
    expect(await stockOnPage(a)).toBe(10);

    expect((await deliver('D-1', { [a]: 5, [b]: 1 })).status).toBe(201);

    expect([await stockOnPage(a), await stockOnPage(b)]).toEqual([15, 11]);
    expect(await isBooked('D-1')).toBe(true);
  });

  it('books nothing when one product is unknown', async () => {
    const id = await shop.addProduct();

    expect((await deliver('D-2', { [id]: 5, 999999: 1 })).status).toBe(404);

    expect([await shop.stockOf(id), await isBooked('D-2')]).toEqual([10, false]);
  });

  it('adds no stock for a note that is already booked', async () => {
    const id = await shop.addProduct();
    await deliver('D-3', { [id]: 5 });

    expect((await deliver('D-3', { [id]: 5 })).status).toBe(409);

    expect(await shop.stockOf(id)).toBe(15);
  });

  it('rolls back only when a slow step has made its write', async () => {
    const steps = shop.app.get(DeliveryWorkflow);
    const [record, restock] = [steps.record.bind(steps), steps.restock.bind(steps)];
    const [failed, released] = [deferred(), deferred()];
    jest
      .spyOn(steps, 'restock')
      .mockImplementation((line) => restock(line).finally(failed.resolve));
    const slow = jest.spyOn(steps, 'record');
    slow.mockImplementation((delivery) => released.promise.then(() => record(delivery)));

    const answer = deliver('D-4', { 999999: 1 });
    await failed.promise.then(flush);
    released.resolve();

    expect((await answer).status).toBe(404);
    // PGlite would refuse a write that came after the rollback.
    await expect(slow.mock.results[0].value).resolves.toBeUndefined();
    expect(await isBooked('D-4')).toBe(false);
  });

  it.each([
    ['no note', undefined, { 1: 1 }],
    ['a NUL in the note', 'D\0', { 1: 1 }],
    ['no lines', 'D-5', {}],
    ['a negative quantity', 'D-5', { 1: -1 }],
  ])('is a 400 with %s', async (_, note, quantities) => {
    expect((await deliver(note, quantities)).status).toBe(400);
  });
});

it('shows a transaction its own write on a cached page, and nobody else', async () => {
  const id = await shop.addProduct();
  const db = shop.app.get(Database);
  await stockOnPage(id);

  const abandoned = db.transaction(async () => {
    await db.sql`update stock set available = 3 where product_id = ${id}`;
    const page = await shop.app.get(ProductPageWorkflow).run(id);
    throw new Error(`saw ${page.stock}`);
  });

  await expect(abandoned).rejects.toThrow('saw 3');
  expect(await stockOnPage(id)).toBe(10);
});
