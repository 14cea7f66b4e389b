import { ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { each, TwEntrypoint, TwParam, WorkflowRunner } from 'nestjs-typed-workflow';
import { Database } from '../database/database.js';
import type { Line } from '../products/products.dto.js';
import { Delivery } from './delivery.dto.js';

/** These steps have no undo: their caller's transaction takes every write back. */
@Injectable()
export class DeliveryWorkflow extends WorkflowRunner.for({ input: Delivery }) {
  constructor(private readonly db: Database) {
    super();
  }

  @TwEntrypoint()
  async record({ note, lines }: Delivery) {
    const { affectedRows } = await this.db.sql`
      insert into deliveries values (${note}, ${{ lines }}) on conflict do nothing`;
    if (affectedRows === 0) throw new ConflictException(`Delivery ${note} is already booked.`);
  }

  @TwEntrypoint()
  lines(delivery: Delivery) {
    return delivery.lines;
  }

  @TwEntrypoint()
  async restock(@TwParam(each('lines')) { productId, quantity }: Line) {
    const { affectedRows } = await this.db.sql`
      update stock set available = available + ${quantity} where product_id = ${productId}`;
    if (affectedRows === 0) throw new NotFoundException(`There is no product ${productId}.`);
  }
}
