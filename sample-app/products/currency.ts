import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { BadRequestException } from '@nestjs/common';

/** What one US dollar buys. Prices are kept, and orders paid, in dollars. */
const RATES = { USD: 1, EUR: 0.9, GBP: 0.75 };

export type Currency = keyof typeof RATES;
export const CURRENCIES = Object.keys(RATES) as Currency[];

const storage = new AsyncLocalStorage<Currency>();

export const currentCurrency = (): Currency => storage.getStore() ?? 'USD';
export const currentRate = (): number => RATES[currentCurrency()];
export const inCurrency = <T>(currency: Currency, work: () => T): T => storage.run(currency, work);

/** Serves the rest of the request in the currency of its `X-Currency` header. */
export function currencyMiddleware(
  request: IncomingMessage,
  response: ServerResponse,
  next: () => void,
): void {
  const asked = request.headers['x-currency'] ?? 'USD';
  const currency = CURRENCIES.find((known) => known === asked);
  if (!currency)
    throw new BadRequestException(`X-Currency must be one of ${CURRENCIES.join(', ')}.`);
  response.setHeader('Vary', 'X-Currency').setHeader('X-Currency', currency);
  inCurrency(currency, next);
}
