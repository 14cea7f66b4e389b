import { ConflictException, Injectable, Scope } from '@nestjs/common';
import { each, TwEntrypoint } from 'nestjs-typed-workflow';
import { ProductCaches } from '../products/product-caches.js';
import { ProductId } from '../products/product.model.js';
import { OrderId, OrderLine, Reservation } from './order.model.js';
import { Warehouse } from './warehouse.js';

/** Its scope makes this a per-run component: each run has its own, and disposes it at the end. */
@Injectable({ scope: Scope.TRANSIENT })
export class StockSteps implements AsyncDisposable {
  private readonly changed = new Set<number>();

  constructor(
    private readonly warehouse: Warehouse,
    private readonly caches: ProductCaches,
  ) {}

  @TwEntrypoint({ params: [OrderId, each(OrderLine)], returns: Reservation, compensate: 'release' })
  async reserve(orderId: OrderId, { productId, quantity }: OrderLine): Promise<Reservation> {
    const reservation = new Reservation(orderId.value, productId);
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
    await this.caches.invalidate([...this.changed].map((id) => new ProductId(id)));
  }
}
