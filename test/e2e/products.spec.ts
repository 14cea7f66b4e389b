import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { Catalog } from '../../sample-app/products/catalog.js';
import { ProductPageWorkflow } from '../../sample-app/products/product-page.workflow.js';
import { deferred, until } from '../support/async.js';
import { type Shop, startShop } from './shop.js';

let shop: Shop;
let catalog: Catalog;

beforeAll(async () => {
  shop = await startShop();
  catalog = shop.app.get(Catalog);
});
afterEach(() => void jest.restoreAllMocks());
afterAll(() => shop.app.close());

/** Makes a query of the catalog wait until the test lets it go on. */
function hold(method: 'products' | 'discounts' | 'stock' | 'reviews') {
  const [called, released] = [deferred(), deferred()];
  const query = catalog[method].bind(catalog);
  jest.spyOn(catalog, method).mockImplementation(async (argument) => {
    called.resolve();
    await released.promise;
    return query(argument);
  });
  return { called: called.promise, release: released.resolve };
}

const priceOnPage = async (id: number) => (await shop.get(`/products/${id}`)).body.price.cents;
const priceOnCard = async (id: number) =>
  (await shop.get(`/products?ids=${id}`)).body[0].price.cents;

describe('GET /products/:id', () => {
  it('shows the product with its discount, stock and reviews', async () => {
    const { status, body } = await shop.get('/products/1');

    expect(status).toBe(200);
    expect(body).toEqual({
      id: 1,
      name: 'Kettle',
      price: { listCents: 5000, cents: 4000 },
      stock: 100,
      reviews: [
        { stars: 5, text: 'Boils in a minute.' },
        { stars: 4, text: 'A little loud.' },
      ],
    });
  });

  it('shows the list price when there is no discount', async () => {
    const { body } = await shop.get('/products/3');

    expect(body).toMatchObject({ price: { listCents: 1200, cents: 1200 }, reviews: [] });
  });

  it.each([999999, 2147483647])('answers 404 for the unknown id %d', async (id) => {
    expect(await shop.get(`/products/${id}`)).toMatchObject({
      status: 404,
      body: { message: `There is no product ${id}.` },
    });
  });

  it.each(['abc', '0', '-1', '1.5', '1e3', '0x1', '%201', '2147483648', '9'.repeat(400)])(
    'answers 400 for malformed id number %#',
    async (id) => {
      expect((await shop.get(`/products/${id}`)).status).toBe(400);
    },
  );

  it('starts all four queries before any has answered', async () => {
    const id = await shop.addProduct();
    const queries = [hold('products'), hold('discounts'), hold('stock'), hold('reviews')];

    const page = shop.get(`/products/${id}`);
    await Promise.all(queries.map((query) => query.called));
    for (const query of queries) query.release();

    expect((await page).body.id).toBe(id);
  });

  it('loads a page once for many requests', async () => {
    const id = await shop.addProduct();
    const loads = jest.spyOn(catalog, 'products');

    const pages = await Promise.all(Array.from({ length: 20 }, () => priceOnPage(id)));

    expect(pages).toEqual(Array(20).fill(1000));
    expect(loads).toHaveBeenCalledTimes(1);
  });

  it('serves an ageing page at once, and refreshes it in the background', async () => {
    const id = await shop.addProduct();
    await priceOnPage(id);
    await shop.db.sql`update products set cents = 700 where id = ${id}`;
    const refresh = hold('products');
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 30_000);

    expect(await priceOnPage(id)).toBe(1000);
    await refresh.called;
    refresh.release();

    await until(async () => (await priceOnPage(id)) === 700);
    expect(catalog.products).toHaveBeenCalledTimes(1);
  });

  it('does without reviews that fail', async () => {
    jest.spyOn(catalog, 'reviews').mockRejectedValue(new Error('down'));

    const page = await shop.get(`/products/${await shop.addProduct()}`);

    expect(page).toMatchObject({ status: 200, body: { stock: 10, reviews: null } });
  });

  it('does without reviews that never come', async () => {
    hold('reviews');

    const page = await shop.get(`/products/${await shop.addProduct()}`);

    expect(page).toMatchObject({ status: 200, body: { stock: 10, reviews: null } });
  });

  it('ends the run when the client goes away', async () => {
    const id = await shop.addProduct();
    const query = hold('products');
    const ended = deferred<unknown>();
    const events = shop.app.get(ProductPageWorkflow).events$.subscribe((event) => {
      if (event.type === 'run:end') ended.resolve(event.error);
    });
    const client = new AbortController();
    shop.logs.length = 0;

    const request = fetch(`${shop.url}/products/${id}`, { signal: client.signal });
    await query.called;
    client.abort();

    await expect(request).rejects.toMatchObject({ name: 'AbortError' });
    expect(await ended.promise).toMatchObject({ name: 'AbortError' });
    expect(shop.logs).toEqual([]);
    events.unsubscribe();
    query.release();
  });
});

describe('GET /products?ids=', () => {
  it('gives cards in the order asked for, without unknown ids', async () => {
    const { body } = await shop.get('/products?ids=3,999999,1');

    expect(body).toEqual([
      { id: 3, name: 'Tea caddy', price: { listCents: 1200, cents: 1200 } },
      { id: 1, name: 'Kettle', price: { listCents: 5000, cents: 4000 } },
    ]);
  });

  it('repeats the card of an id that is asked for twice', async () => {
    const { body } = await shop.get('/products?ids=1,3,1');

    expect(body.map((card) => card.id)).toEqual([1, 3, 1]);
  });

  it('asks the database once, for just the ids that the cache lacks', async () => {
    const [a, b, c] = [await shop.addProduct(), await shop.addProduct(), await shop.addProduct()];
    await shop.get(`/products?ids=${b}`);
    const loads = jest.spyOn(catalog, 'products');

    const { body } = await shop.get(`/products?ids=${a},${b},${c}`);

    expect(body.map((card) => card.id)).toEqual([a, b, c]);
    expect(loads.mock.calls).toEqual([[[a, c]]]);
  });

  it('takes 100 ids, and says so when given more', async () => {
    const ids = (length: number) => Array.from({ length }, (_, index) => index + 1).join();

    expect((await shop.get(`/products?ids=${ids(100)}`)).body).toHaveLength(3);
    expect(await shop.get(`/products?ids=${ids(101)}`)).toMatchObject({
      status: 400,
      body: { message: ['ids must be 1 to 100 product ids, as in ?ids=1,2,3'] },
    });
  });

  it.each(['', '?ids=', '?ids=1,,2', '?ids=1,x', '?ids=2147483648', '?ids[a]=1'])(
    'answers 400 for "%s"',
    async (query) => {
      expect((await shop.get(`/products${query}`)).status).toBe(400);
    },
  );
});

describe('X-Currency', () => {
  const pricesIn = async (currency: string, id: number) => {
    const headers = { 'x-currency': currency };
    const page = await shop.get(`/products/${id}`, headers);
    const cards = await shop.get(`/products?ids=${id}`, headers);
    return [page.body.price.cents, cards.body[0].price.cents];
  };
  const allPrices = (id: number) =>
    Promise.all(['USD', 'EUR', 'GBP'].map((one) => pricesIn(one, id)));

  it('converts the prices, and says so', async () => {
    const { body, headers } = await shop.get('/products/1', { 'x-currency': 'EUR' });

    expect(body.price).toEqual({ listCents: 4500, cents: 3600 });
    expect([headers.get('x-currency'), headers.get('vary')]).toEqual(['EUR', 'X-Currency']);
  });

  it('has cache entries for each currency, and a new price reaches all', async () => {
    const id = await shop.addProduct();
    const before = [
      [1000, 1000],
      [900, 900],
      [750, 750],
    ];
    expect(await allPrices(id)).toEqual(before);
    const loads = jest.spyOn(catalog, 'products');
    expect(await allPrices(id)).toEqual(before);
    expect(loads).not.toHaveBeenCalled();

    await shop.put(`/products/${id}/price`, { cents: 2000 });

    expect(await allPrices(id)).toEqual([
      [2000, 2000],
      [1800, 1800],
      [1500, 1500],
    ]);
  });

  it.each(['XXX', '', 'constructor'])('answers 400 for "%s"', async (currency) => {
    expect(await shop.get('/products/1', { 'x-currency': currency })).toMatchObject({
      status: 400,
      body: { message: 'X-Currency must be one of USD, EUR, GBP.' },
    });
  });
});

describe('PUT /products/:id/price', () => {
  it('changes the price in every cache that shows it', async () => {
    const id = await shop.addProduct();
    expect([await priceOnPage(id), await priceOnCard(id)]).toEqual([1000, 1000]);

    const changed = await shop.put(`/products/${id}/price`, { cents: 800 });

    expect(changed).toMatchObject({ status: 200, body: { price: { cents: 800 } } });
    expect([await priceOnPage(id), await priceOnCard(id)]).toEqual([800, 800]);
  });

  it("drops one tag, and leaves other products' pages cached", async () => {
    const [changed, other] = [await shop.addProduct(), await shop.addProduct()];
    await Promise.all([priceOnPage(changed), priceOnPage(other)]);
    const drops = jest.spyOn(WorkflowCache.prototype, 'invalidateTags');
    const pageLoads = jest.spyOn(catalog, 'stock');

    await shop.put(`/products/${changed}/price`, { cents: 800 });

    expect([await priceOnPage(changed), await priceOnPage(other)]).toEqual([800, 1000]);
    expect(drops.mock.calls).toEqual([[`price:${changed}`]]);
    expect(pageLoads.mock.calls).toEqual([[changed]]);
  });

  it('answers 404 for an unknown product', async () => {
    expect((await shop.put('/products/999999/price', { cents: 1 })).status).toBe(404);
  });

  it.each([undefined, {}, [[]], { cents: 0 }, { cents: 1.5 }, { cents: '5' }, { cents: 2 ** 31 }])(
    'answers 400 for %j',
    async (body) => {
      expect((await shop.put('/products/2/price', body)).status).toBe(400);
      expect(await priceOnPage(2)).toBe(2400);
    },
  );
});
