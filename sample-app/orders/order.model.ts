import { randomUUID } from 'node:crypto';
import type { Line } from '../products/products.dto.js';
import type { PlaceOrderDto } from './place-order.dto.js';

/** All that the steps know of a request, so that a worker can run them too. */
export class Cart {
  readonly orderId = randomUUID();
  readonly email: string;
  /** The payment provider's token for a card. */
  readonly card: string;
  readonly lines: Line[];
  readonly coupon: string | undefined;
  readonly giftWrap: boolean;

  constructor({ customer, lines, coupon, giftWrap }: PlaceOrderDto) {
    this.email = customer.email;
    this.card = customer.card;
    this.lines = lines.map(({ productId, quantity }) => ({ productId, quantity }));
    this.coupon = coupon;
    this.giftWrap = giftWrap ?? false;
  }
}

/** Any module may add a step that gives one. */
export class Fee {
  constructor(
    readonly name: string,
    readonly cents: number,
  ) {}
}

export interface PricedLine extends Line {
  cents: number;
}

export interface Reward {
  savedCents: number;
  points: number;
}

/** What the order costs. Being a class, it links the steps of several components by its type. */
export class Bill {
  readonly fees: Fee[] | undefined;
  readonly totalCents: number;
  readonly savedCents: number;
  readonly points: number;

  constructor(
    readonly lines: PricedLine[],
    fees: Fee[],
    { savedCents, points }: Reward,
  ) {
    this.fees = fees.length > 0 ? fees : undefined;
    this.totalCents = sumOf(lines) - savedCents + sumOf(fees);
    this.savedCents = savedCents;
    this.points = points;
  }
}

export function sumOf(items: { cents: number }[]): number {
  return items.reduce((sum, { cents }) => sum + cents, 0);
}
