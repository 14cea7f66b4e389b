import { config } from './config.js';

/** What to try first, as lines to paste into a shell. */
export function tour(url: string): string {
  const send = (method: string, path: string, body: object) =>
    `curl -X ${method} ${url}${path} -H 'content-type: application/json' -d '${JSON.stringify(body)}'`;
  const order = {
    customer: { email: 'ada@example.com', card: 'tok_visa' },
    lines: [{ productId: 1, quantity: 2 }],
    coupon: 'WELCOME10',
    giftWrap: true,
  };
  return [
    `The shop is open at ${url}. Try:`,
    `curl ${url}/products/1`,
    `curl ${url}/products/1 -H 'x-currency: EUR'`,
    `curl '${url}/products?ids=1,2,3'`,
    send('PUT', '/products/1/price', { cents: 4500 }),
    send('POST', '/deliveries', { note: 'D-1', lines: [{ productId: 3, quantity: 5 }] }),
    send('POST', '/orders', order),
    ...(config.redisUrl ? [send('POST', '/order-jobs', order)] : []),
    ...(config.isProduction ? [] : [`Then see those runs at ${url}/workflows`]),
    '',
  ].join('\n');
}
