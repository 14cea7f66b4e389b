import { Injectable } from '@nestjs/common';
import { listOf, resultOf, TwEntrypoint, TwParam, WorkflowRunner } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { currentRate } from './currency.js';
import { discounted, type Product, type ProductCard } from './product.model.js';

const IDS = listOf(Number);

/** The workflow is cached with `batch`, so these steps get only the ids that the cache lacks. */
@Injectable()
export class CardSteps {
  constructor(private readonly catalog: Catalog) {}

  @TwEntrypoint()
  products(@TwParam(IDS) ids: number[]) {
    return this.catalog.products(ids);
  }

  @TwEntrypoint()
  discounts(@TwParam(IDS) ids: number[]) {
    return this.catalog.discounts(ids);
  }

  @TwEntrypoint()
  cards(
    @TwParam('products') products: Product[],
    @TwParam('discounts') discounts: Map<number, number>,
  ) {
    const cards = new Map<number, ProductCard>();
    for (const { id, name, listCents: dollarCents } of products) {
      const listCents = Math.round(dollarCents * currentRate());
      const cents = discounted(listCents, discounts.get(id));
      cards.set(id, { id, name, price: { listCents, cents } });
    }
    return cards;
  }
}

export class ProductCardsWorkflow extends WorkflowRunner.for({
  input: IDS,
  output: resultOf(CardSteps, 'cards'),
}) {}
