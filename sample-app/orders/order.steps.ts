import { PGlite } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';
import { listOf, type Option, optional, TwEntrypoint } from 'nestjs-typed-workflow';
import {
  Customer,
  Order,
  OrderId,
  PaymentId,
  Points,
  PricedLine,
  Saving,
  Total,
} from './order.model.js';

@Injectable()
export class OrderSteps {
  constructor(private readonly db: PGlite) {}

  @TwEntrypoint({
    params: [OrderId, Customer, listOf(PricedLine), Total, Saving, optional(Points), PaymentId],
    returns: Order,
  })
  async save(
    id: OrderId,
    customer: Customer,
    lines: PricedLine[],
    total: Total,
    saving: Saving,
    points: Option<Points>,
    payment: PaymentId,
  ): Promise<Order> {
    const order = new Order(
      id.value,
      customer.email,
      lines,
      total.value,
      saving.value,
      points.hasValue ? points.value.value : 0,
      payment.value,
    );
    await this.db.sql`insert into orders values (${order.id}, ${order}) on conflict do nothing`;
    return order;
  }
}
