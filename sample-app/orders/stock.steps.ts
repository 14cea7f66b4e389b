import { ConflictException, Injectable, Scope } from '@nestjs/common';
import { each, resultOf, TwEntrypoint, TwParam } from 'nestjs-typed-workflow';
import { ProductCaches } from '../products/product-caches.js';
import { Bill, Cart, type PricedLine } from './order.model.js';
import { PricingSteps } from './pricing.steps.js';
import { type Reservation, Warehouse } from './warehouse.js';

/** Its scope makes this a per-run component: each run has its own, and disposes it at the end. */
@Injectable({ scope: Scope.TRANSIENT })
export class StockSteps implements AsyncDisposable {
  private readonly changed = new Set<number>();

  constructor(
    private readonly warehouse: Warehouse,
    private readonly caches: ProductCaches,
  ) {}

  // After the bill, so that no stock is held for an order with an unknown coupon.
  @TwEntrypoint({ after: [Bill], compensate: 'release' })
  async reserve(
    { orderId }: Cart,
    @TwParam(each(resultOf(PricingSteps, 'prices'))) { productId, quantity }: PricedLine,
  ) {
    const reservation = { orderId, productId };
    const isReserved = await this.warehouse.reserve(reservation, quantity);
    if (!isReserved) throw new ConflictException(`Too few of product ${productId} are in stock.`);
    this.changed.add(productId);
    return reservation;
  }

  /** Called for each line that was reserved, if the run fails. */
  async release(reservation: Reservation): Promise<void> {
    await this.warehouse.release(reservation);
    this.changed.add(reservation.productId);
  }

  // This comes after any release, so the pages show the right stock however the run ended.
  async [Symbol.asyncDispose](): Promise<void> {
    await this.caches.stockChanged([...this.changed]);
  }
}
