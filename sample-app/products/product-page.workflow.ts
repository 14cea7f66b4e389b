import { Injectable, NotFoundException } from '@nestjs/common';
import { Results, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { ProductCardsWorkflow } from './product-cards.workflow.js';
import type { Review } from './product.model.js';

/** The first three steps need only the id, so they run side by side. */
@Injectable()
export class ProductPageWorkflow extends WorkflowRunner.for({ input: Number, output: 'page' }) {
  constructor(
    private readonly catalog: Catalog,
    private readonly cards: ProductCardsWorkflow,
  ) {
    super();
  }

  // A step may call another workflow, which has its own cache.
  @TwEntrypoint()
  async card(id: number, signal: AbortSignal) {
    const card = (await this.cards.run([id], { signal })).get(id);
    if (!card) throw new NotFoundException(`There is no product ${id}.`);
    return card;
  }

  @TwEntrypoint()
  stock(id: number) {
    return this.catalog.stock(id);
  }

  // A page without reviews is better than no page. It is cached like any other.
  @TwEntrypoint({ timeout: 1_000, fallback: () => null })
  reviews(id: number): Promise<Review[] | null> {
    return this.catalog.reviews(id);
  }

  @TwEntrypoint()
  page({ card, stock, reviews }: Results<ProductPageWorkflow>) {
    return { ...card, stock, reviews };
  }
}
