import { Injectable, ServiceUnavailableException } from '@nestjs/common';
import { resultOf, StepContext, TwEntrypoint, WorkflowError } from 'nestjs-typed-workflow';
import { PaymentGateway } from '../payments/payment-gateway.js';
import { Bill, Cart } from './order.model.js';
import { StockSteps } from './stock.steps.js';

const isWorthRetrying = (error: unknown) =>
  error instanceof ServiceUnavailableException ||
  (error instanceof WorkflowError && error.code === 'TIMEOUT');

@Injectable()
export class PaymentSteps {
  constructor(private readonly gateway: PaymentGateway) {}

  // It takes no signal: an abort could cut off the answer to a charge that went through.
  @TwEntrypoint({
    after: [resultOf(StockSteps, 'reserve')],
    timeout: 5_000,
    retry: { attempts: 3, retryIf: isWorthRetrying },
    // All attempts are one payment, so one that answers late is not refunded if the order stands.
    idempotent: true,
    compensate: { method: 'refund', timeout: 5_000, retry: { attempts: 3 } },
  })
  charge({ orderId, card }: Cart, { totalCents }: Bill, { idempotencyKey }: StepContext) {
    return this.gateway.charge({ idempotencyKey, orderId, card, cents: totalCents });
  }

  refund(paymentId: string): Promise<void> {
    return this.gateway.refund(paymentId);
  }
}
