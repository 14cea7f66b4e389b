import { Injectable, ServiceUnavailableException } from '@nestjs/common';
import { listOf, TwConstraint, TwEntrypoint } from 'nestjs-typed-workflow';
import { PaymentGateway } from '../payments/payment-gateway.js';
import { Customer, OrderId, PaymentId, Reservation, Total } from './order.model.js';

@Injectable()
export class PaymentSteps {
  constructor(private readonly gateway: PaymentGateway) {}

  // The constraint makes the charge wait for the stock, without taking it as a parameter.
  @TwConstraint(listOf(Reservation))
  @TwEntrypoint({
    returns: PaymentId,
    timeout: 5_000,
    // Not after a timeout: if that attempt succeeds late, its payment is refunded.
    retry: { attempts: 3, retryIf: (error) => error instanceof ServiceUnavailableException },
    compensate: 'refund',
  })
  async charge(
    id: OrderId,
    customer: Customer,
    total: Total,
    signal: AbortSignal,
  ): Promise<PaymentId> {
    const charge = { idempotencyKey: id.value, card: customer.card, cents: total.value };
    return new PaymentId(await this.gateway.charge(charge, signal));
  }

  refund(payment: PaymentId): Promise<void> {
    return this.gateway.refund(payment.value);
  }
}
