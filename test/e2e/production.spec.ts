import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { type Shop, startShop } from './shop.js';

let shop: Shop;

beforeAll(async () => void (shop = await startShop({ NODE_ENV: 'production' })));
afterAll(() => shop.app.close());

it('serves the shop in production, but not the page of workflows', async () => {
  expect((await shop.get('/products/1')).status).toBe(200);
  expect((await shop.get('/workflows')).status).toBe(404);
});
