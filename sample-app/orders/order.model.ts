import { ModelWrapper } from 'nestjs-typed-workflow';

export class OrderId extends ModelWrapper<string, 'OrderId'> {}
export class CouponCode extends ModelWrapper<string, 'CouponCode'> {}
export class PaymentId extends ModelWrapper<string, 'PaymentId'> {}
export class Points extends ModelWrapper<number, 'Points'> {}
/** In cents. */
export class Total extends ModelWrapper<number, 'Total'> {}
/** In cents. */
export class Saving extends ModelWrapper<number, 'Saving'> {}

export class Customer {
  constructor(
    readonly email: string,
    /** The payment provider's token for a card. */
    readonly card: string,
  ) {}
}

export class OrderLine {
  constructor(
    readonly productId: number,
    readonly quantity: number,
  ) {}
}

export class PricedLine {
  constructor(
    readonly productId: number,
    readonly quantity: number,
    readonly cents: number,
  ) {}
}

export class Coupon {
  constructor(readonly percentOff: number) {}
}

export class Reservation {
  constructor(
    readonly orderId: string,
    readonly productId: number,
  ) {}
}

export class Order {
  constructor(
    readonly id: string,
    readonly email: string,
    readonly lines: PricedLine[],
    readonly totalCents: number,
    readonly savedCents: number,
    readonly points: number,
    readonly paymentId: string,
  ) {}
}
