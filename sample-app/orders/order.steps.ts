import { Injectable } from '@nestjs/common';
import { resultOf, TwEntrypoint, TwParam } from 'nestjs-typed-workflow';
import { Database } from '../database/database.js';
import { Bill, Cart } from './order.model.js';
import { PaymentSteps } from './payment.steps.js';

@Injectable()
export class OrderSteps {
  constructor(private readonly db: Database) {}

  @TwEntrypoint()
  async save(
    { orderId, email }: Cart,
    bill: Bill,
    @TwParam(resultOf(PaymentSteps, 'charge')) paymentId: string,
  ) {
    const order = { id: orderId, email, ...bill, paymentId };
    await this.db.sql`insert into orders values (${order.id}, ${order}) on conflict do nothing`;
    return order;
  }
}
