import { Injectable } from '@nestjs/common';
import { Database } from '../database/database.js';
import { Discount, Product, ProductId, Review, Stock } from './product.model.js';

/** The products' tables. An ordinary provider, which knows nothing of workflows. */
@Injectable()
export class Catalog {
  constructor(private readonly db: Database) {}

  async ids(): Promise<ProductId[]> {
    const { rows } = await this.db.sql<{ id: number }>`select id from products`;
    return rows.map((row) => new ProductId(row.id));
  }

  async products(ids: ProductId[]): Promise<Product[]> {
    const { rows } = await this.db.sql<{ id: number; name: string; cents: number }>`
      select id, name, cents from products where id = any(${ids.map((id) => id.value)})`;
    return rows.map((row) => new Product(row.id, row.name, row.cents));
  }

  /** By product id. */
  async discounts(ids: ProductId[]): Promise<Map<number, Discount>> {
    const { rows } = await this.db.sql<{ product_id: number; percent: number }>`
      select product_id, percent from discounts where product_id = any(${ids.map((id) => id.value)})`;
    return new Map(rows.map((row) => [row.product_id, new Discount(row.percent)]));
  }

  async stock(id: ProductId): Promise<Stock> {
    const { rows } = await this.db.sql<{ available: number }>`
      select available from stock where product_id = ${id.value}`;
    return new Stock(rows[0]?.available ?? 0);
  }

  async reviews(id: ProductId): Promise<Review[]> {
    const { rows } = await this.db.sql<{ stars: number; text: string }>`
      select stars, text from reviews where product_id = ${id.value} order by id limit 20`;
    return rows.map((row) => new Review(row.stars, row.text));
  }

  /** False if there is no such product. */
  async setPrice(id: ProductId, cents: number): Promise<boolean> {
    const { affectedRows } = await this.db.sql`
      update products set cents = ${cents} where id = ${id.value}`;
    return affectedRows === 1;
  }
}
