import { Injectable } from '@nestjs/common';
import { listOf, mapOf, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { currentRate } from './currency.js';
import { Discount, Price, Product, ProductCard, ProductId } from './product.model.js';

export class ProductCardsWorkflow extends WorkflowRunner.for({
  input: listOf(ProductId),
  output: mapOf(ProductId, ProductCard),
}) {}

/** The workflow is cached with `batch`, so these steps get only the ids that the cache lacks. */
@Injectable()
export class CardSteps {
  constructor(private readonly catalog: Catalog) {}

  @TwEntrypoint({ params: [listOf(ProductId)], returns: listOf(Product) })
  products(ids: ProductId[]): Promise<Product[]> {
    return this.catalog.products(ids);
  }

  @TwEntrypoint({ params: [listOf(ProductId)], returns: mapOf(Number, Discount) })
  discounts(ids: ProductId[]): Promise<Map<number, Discount>> {
    return this.catalog.discounts(ids);
  }

  @TwEntrypoint({
    params: [listOf(Product), mapOf(Number, Discount)],
    returns: mapOf(ProductId, ProductCard),
  })
  cards(products: Product[], discounts: Map<number, Discount>): Map<ProductId, ProductCard> {
    return new Map(
      products.map((product) => {
        const price = Price.of(product, discounts.get(product.id), currentRate());
        return [new ProductId(product.id), new ProductCard(product.id, product.name, price)];
      }),
    );
  }
}
