import { Injectable } from '@nestjs/common';
import { Database } from '../database/database.js';
import type { Product, Review } from './product.model.js';

/** The products' tables. An ordinary provider, which knows nothing of workflows. */
@Injectable()
export class Catalog {
  constructor(private readonly db: Database) {}

  async products(ids: number[]): Promise<Product[]> {
    const { rows } = await this.db.sql<Product>`
      select id, name, cents as "listCents" from products where id = any(${ids})`;
    return rows;
  }

  /** Percent off, by product id. */
  async discounts(ids: number[]): Promise<Map<number, number>> {
    const { rows } = await this.db.sql<{ product_id: number; percent: number }>`
      select product_id, percent from discounts where product_id = any(${ids})`;
    return new Map(rows.map((row) => [row.product_id, row.percent]));
  }

  async stock(id: number): Promise<number> {
    const { rows } = await this.db.sql<{ available: number }>`
      select available from stock where product_id = ${id}`;
    return rows[0]?.available ?? 0;
  }

  async reviews(id: number): Promise<Review[]> {
    const { rows } = await this.db.sql<Review>`
      select stars, text from reviews where product_id = ${id} order by id limit 20`;
    return rows;
  }

  /** False if there is no such product. */
  async setPrice(id: number, cents: number): Promise<boolean> {
    const { affectedRows } = await this.db.sql`
      update products set cents = ${cents} where id = ${id}`;
    return affectedRows === 1;
  }
}
