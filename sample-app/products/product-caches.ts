import { Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { ProductCardsWorkflow } from './product-cards.workflow.js';
import { ProductPageWorkflow } from './product-page.workflow.js';

export const priceTag = (id: number) => `price:${id}`;
export const stockTag = (id: number) => `stock:${id}`;

/** Call these after a commit. They never reject: the write stands, and `ttl` bounds the harm. */
@Injectable()
export class ProductCaches implements OnApplicationBootstrap {
  private readonly logger = new Logger(ProductCaches.name);
  private readonly warn = (error: unknown) => this.logger.warn(String(error));

  constructor(
    private readonly cache: WorkflowCache,
    private readonly pages: ProductPageWorkflow,
    private readonly cards: ProductCardsWorkflow,
  ) {}

  /** Only cards have this tag. It rises to each page that read one, in every currency. */
  priceChanged(id: number): Promise<void> {
    return this.cache.invalidateTags(priceTag(id)).catch(this.warn);
  }

  stockChanged(ids: number[]): Promise<void> {
    return this.cache.invalidateTags(...ids.map(stockTag)).catch(this.warn);
  }

  // The database has just been seeded, and Redis may still hold results from the last start.
  async onApplicationBootstrap(): Promise<void> {
    await Promise.all([this.cache.clear(this.cards), this.cache.clear(this.pages)]).catch(
      this.warn,
    );
  }
}
