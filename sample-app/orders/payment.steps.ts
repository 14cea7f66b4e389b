import { Injectable, ServiceUnavailableException } from '@nestjs/common';
import { resultOf, TwEntrypoint, TwParam } from 'nestjs-typed-workflow';
import { PaymentGateway } from '../payments/payment-gateway.js';
import { type Bill, Cart } from './order.model.js';
import { PricingSteps } from './pricing.steps.js';
import { StockSteps } from './stock.steps.js';

@Injectable()
export class PaymentSteps {
  constructor(private readonly gateway: PaymentGateway) {}

  /** Gives the payment's id. */
  @TwEntrypoint({
    after: [resultOf(StockSteps, 'reserve')],
    timeout: 5_000,
    // Not after a timeout: if that attempt succeeds late, its payment is refunded.
    retry: { attempts: 3, retryIf: (error) => error instanceof ServiceUnavailableException },
    compensate: 'refund',
  })
  charge(
    { orderId, card }: Cart,
    @TwParam(resultOf(PricingSteps, 'total')) { totalCents }: Bill,
    signal: AbortSignal,
  ) {
    return this.gateway.charge({ idempotencyKey: orderId, card, cents: totalCents }, signal);
  }

  refund(paymentId: string): Promise<void> {
    return this.gateway.refund(paymentId);
  }
}
