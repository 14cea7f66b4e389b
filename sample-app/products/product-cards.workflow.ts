import { Injectable } from '@nestjs/common';
import { listOf, Results, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { currentRate } from './currency.js';
import { discounted, type ProductCard } from './product.model.js';

/** The workflow is cached with `batch`, so these steps get only the ids that the cache lacks. */
@Injectable()
export class ProductCardsWorkflow extends WorkflowRunner.for({
  input: listOf(Number),
  output: 'cards',
}) {
  constructor(private readonly catalog: Catalog) {
    super();
  }

  @TwEntrypoint()
  products({ input: ids }: Results<ProductCardsWorkflow>) {
    return this.catalog.products(ids);
  }

  @TwEntrypoint()
  discounts({ input: ids }: Results<ProductCardsWorkflow>) {
    return this.catalog.discounts(ids);
  }

  @TwEntrypoint()
  cards({ products, discounts }: Results<ProductCardsWorkflow>) {
    const cards = new Map<number, ProductCard>();
    for (const { id, name, listCents: dollarCents } of products) {
      const listCents = Math.round(dollarCents * currentRate());
      const cents = discounted(listCents, discounts.get(id));
      cards.set(id, { id, name, price: { listCents, cents } });
    }
    return cards;
  }
}
