import { PGlite } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';

export interface Reservation {
  orderId: string;
  productId: number;
}

/** Both methods are safe to repeat, because a worker repeats a step that a crash cut off. */
@Injectable()
export class Warehouse {
  constructor(private readonly db: PGlite) {}

  /** False if too few are in stock. */
  reserve({ orderId, productId }: Reservation, quantity: number): Promise<boolean> {
    return this.db.transaction(async (tx) => {
      const noted = await tx.sql`
        insert into reservations values (${orderId}, ${productId}, ${quantity})
        on conflict do nothing`;
      if (noted.affectedRows === 0) return true;

      // One statement checks and takes, so two orders cannot both get the last item.
      const taken = await tx.sql`
        update stock set available = available - ${quantity}
        where product_id = ${productId} and available >= ${quantity}`;
      if (taken.affectedRows === 0) await tx.rollback();
      return taken.affectedRows === 1;
    });
  }

  async release({ orderId, productId }: Reservation): Promise<void> {
    await this.db.sql`
      with released as (
        delete from reservations where order_id = ${orderId} and product_id = ${productId}
        returning quantity
      )
      update stock set available = available + released.quantity
      from released where product_id = ${productId}`;
  }
}
