import { Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { Catalog } from './catalog.js';
import { CURRENCIES, inCurrency } from './currency.js';
import { ProductCardsWorkflow } from './product-cards.workflow.js';
import { ProductPageWorkflow } from './product-page.workflow.js';

/** The one place that knows every cache that shows a product. */
@Injectable()
export class ProductCaches implements OnApplicationBootstrap {
  private readonly logger = new Logger(ProductCaches.name);

  constructor(
    private readonly pages: ProductPageWorkflow,
    private readonly cards: ProductCardsWorkflow,
    private readonly catalog: Catalog,
  ) {}

  /** Call it after a write. It never rejects: the write stands, and `ttl` bounds the harm. */
  async invalidate(ids: number[]): Promise<void> {
    try {
      // Cards first, since a page is made from its card.
      const drop = async () => {
        await this.cards.invalidate(ids);
        await Promise.all(ids.map((id) => this.pages.invalidate(id)));
      };
      await Promise.all(CURRENCIES.map((currency) => inCurrency(currency, drop)));
    } catch (error) {
      this.logger.warn(String(error));
    }
  }

  // Seeding the database is a write too, and Redis may still hold pages from the last start.
  async onApplicationBootstrap(): Promise<void> {
    await this.invalidate(await this.catalog.ids());
  }
}
