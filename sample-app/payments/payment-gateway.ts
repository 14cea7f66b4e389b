import { setTimeout } from 'node:timers/promises';
import { HttpException, HttpStatus, Injectable, Logger } from '@nestjs/common';

export interface Charge {
  /** A provider takes the money once, however often it is asked with this key. */
  idempotencyKey: string;
  orderId: string;
  card: string;
  cents: number;
}

const LATENCY = 30;

/** Stands in for a payment provider's client. It moves no money, and declines `tok_declined`. */
@Injectable()
export class PaymentGateway {
  private readonly logger = new Logger(PaymentGateway.name);
  /** Payment ids, by idempotency key. */
  private readonly payments = new Map<string, string>();

  /** Gives the payment's id. */
  async charge({ idempotencyKey, orderId, card, cents }: Charge): Promise<string> {
    await setTimeout(LATENCY);
    if (card === 'tok_declined') {
      throw new HttpException('The card was declined.', HttpStatus.PAYMENT_REQUIRED);
    }
    const earlier = this.payments.get(idempotencyKey);
    if (earlier) return earlier;

    const paymentId = `pay_${orderId}`;
    this.payments.set(idempotencyKey, paymentId);
    this.logger.log(`Charged ${cents} cents as ${paymentId}`);
    return paymentId;
  }

  async refund(paymentId: string): Promise<void> {
    await setTimeout(LATENCY);
    this.logger.log(`Refunded ${paymentId}`);
  }
}
