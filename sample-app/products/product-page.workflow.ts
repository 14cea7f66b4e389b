import { Injectable, NotFoundException } from '@nestjs/common';
import { listOf, type Option, optional, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { currentRate } from './currency.js';
import {
  Discount,
  Price,
  Product,
  ProductId,
  ProductPage,
  Review,
  Stock,
} from './product.model.js';

export class ProductPageWorkflow extends WorkflowRunner.for({
  input: ProductId,
  output: ProductPage,
}) {}

/** The first four steps need only the id, so they run side by side. */
@Injectable()
export class PageSteps {
  constructor(private readonly catalog: Catalog) {}

  // A promise hides its type at run time, so an async step names it in `returns`.
  @TwEntrypoint({ returns: Product })
  async product(id: ProductId): Promise<Product> {
    const [product] = await this.catalog.products([id]);
    if (!product) throw new NotFoundException(`There is no product ${id.value}.`);
    return product;
  }

  @TwEntrypoint({ returns: optional(Discount) })
  async discount(id: ProductId): Promise<Discount | undefined> {
    return (await this.catalog.discounts([id])).get(id.value);
  }

  @TwEntrypoint({ returns: Stock })
  stock(id: ProductId): Promise<Stock> {
    return this.catalog.stock(id);
  }

  // A page without reviews is better than no page. It is cached like any other.
  @TwEntrypoint({ returns: optional(listOf(Review)), timeout: 1_000, fallback: () => null })
  reviews(id: ProductId): Promise<Review[]> {
    return this.catalog.reviews(id);
  }

  @TwEntrypoint({ params: [Product, optional(Discount)] })
  price(product: Product, discount: Option<Discount>): Price {
    return Price.of(product, discount.value, currentRate());
  }

  @TwEntrypoint({ params: [Product, Price, Stock, optional(listOf(Review))] })
  page(product: Product, price: Price, stock: Stock, reviews: Option<Review[]>): ProductPage {
    return new ProductPage(product.id, product.name, price, stock.value, reviews.value ?? null);
  }
}
