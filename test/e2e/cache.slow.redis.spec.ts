import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { Redis } from 'ioredis';
import { Catalog } from '../../sample-app/products/catalog.js';
import { ProductCaches } from '../../sample-app/products/product-caches.js';
import { ProductPageWorkflow } from '../../sample-app/products/product-page.workflow.js';
import { deferred, until } from '../support/async.js';
import { RedisServer } from '../support/redis-server.js';
import { orderOf, type Shop, startShop } from './shop.js';

let redis: RedisServer;
let shop: Shop;

beforeAll(async () => {
  redis = await RedisServer.start();
  shop = await startShop({ REDIS_URL: redis.url });
});
afterEach(() => void jest.restoreAllMocks());
afterAll(async () => {
  await shop?.app.close();
  await redis.kill();
});

async function keysInRedis(pattern: string): Promise<string[]> {
  const client = new Redis(redis.url);
  return client.keys(pattern).finally(() => client.disconnect());
}

/** Reads until an answer comes from the cache, and gives that one. */
async function cached(path: string, from = shop) {
  const query = path.includes('?') ? 'products' : 'stock';
  const loads = jest.spyOn(from.app.get(Catalog), query);
  return until(async () => {
    loads.mockClear();
    const { body } = await from.get(path);
    return loads.mock.calls.length === 0 && body;
  });
}

describe('with Redis', () => {
  it.each([
    ['/products/1', 'product-page'],
    ['/products?ids=1,2,999999', 'product-cards'],
  ])('keeps %s there, and a hit equals the miss', async (path, workflow) => {
    const miss = await shop.get(path);

    expect(await cached(path)).toEqual(miss.body);
    expect(await keysInRedis(`shop::*${workflow}*`)).not.toEqual([]);
  });

  it('serves a page from this process, until another replica changes its price', async () => {
    const id = await shop.addProduct();
    const other = await startShop({ REDIS_URL: redis.url });
    let isNear = false;
    const events = shop.app.get(ProductPageWorkflow).events$.subscribe((event) => {
      isNear = event.type === 'cache:hit' && event.near === true;
    });
    const price = async () => (await shop.get(`/products/${id}`)).body.price.cents;
    await until(() => price().then(() => isNear));
    events.unsubscribe();
    const { body } = await shop.get('/workflows?workflow=product-page');
    expect(body).toMatch(/ missed · [1-9]\d* near hit/);

    await shop.db.sql`update products set cents = 800 where id = ${id}`;
    expect(await price()).toBe(1000);
    // With the clock stopped, no entry can expire in its place.
    jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    await other.app.get(ProductCaches).priceChanged(id);

    await until(async () => (await price()) === 800).finally(() => other.app.close());
  });

  it('holds a lease while it loads a page', async () => {
    const [called, answer] = [deferred(), deferred<[]>()];
    const products = jest.spyOn(shop.app.get(Catalog), 'products');
    products.mockImplementationOnce(() => (called.resolve(), answer.promise));

    const page = shop.get('/products/404');
    await called.promise;
    const leases = await keysInRedis('*/product-page/*/lease');
    answer.resolve([]);

    expect(leases).toHaveLength(1);
    expect((await page).status).toBe(404);
  });

  it('shows a new price and new stock at once', async () => {
    const id = await shop.addProduct();
    await cached(`/products/${id}`);
    await cached(`/products?ids=${id}`);

    await shop.put(`/products/${id}/price`, { cents: 800 });
    expect((await shop.get(`/products?ids=${id}`)).body[0].price.cents).toBe(800);
    expect((await cached(`/products/${id}`)).price.cents).toBe(800);

    await shop.post('/orders', orderOf({ [id]: 3 }));
    expect((await shop.get(`/products/${id}`)).body.stock).toBe(7);
  });

  it('does not serve what an earlier start cached of its own database', async () => {
    await shop.put('/products/2/price', { cents: 1 });
    await cached('/products/2');
    await shop.app.close();

    shop = await startShop({ REDIS_URL: redis.url });

    expect((await shop.get('/products/2')).body.price.cents).toBe(2400);
  });

  it('goes on selling while Redis is down, and caches again when it is back', async () => {
    const id = await shop.addProduct();
    await cached(`/products/${id}`);
    await redis.kill();

    expect((await shop.put(`/products/${id}/price`, { cents: 800 })).status).toBe(200);
    expect((await shop.post('/orders', orderOf({ [id]: 1 }))).body.totalCents).toBe(800);
    expect((await shop.get(`/products/${id}`)).body.stock).toBe(9);
    expect(shop.logs).toContainEqual(expect.stringContaining('could not invalidate'));

    await redis.start();
    expect(await cached(`/products/${id}`)).toMatchObject({ stock: 9, price: { cents: 800 } });
  });
});
