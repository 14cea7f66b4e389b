import { type MiddlewareConsumer, Module, type NestModule } from '@nestjs/common';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { CacheStore } from '../caching/cache-store.js';
import { CachingModule } from '../caching/caching.module.js';
import { DatabaseModule } from '../database/database.module.js';
import { Catalog } from './catalog.js';
import { currencyMiddleware } from './currency.js';
import { priceTag, ProductCaches, stockTag } from './product-caches.js';
import { ProductCardsWorkflow } from './product-cards.workflow.js';
import { ProductPageWorkflow } from './product-page.workflow.js';
import { ProductsController } from './products.controller.js';

@Module({
  imports: [
    DatabaseModule,
    TypedWorkflowModule.forFeatureAsync({
      runner: ProductPageWorkflow,
      name: 'product-page',
      imports: [CachingModule],
      inject: [CacheStore],
      useFactory: (store: CacheStore) => ({
        // From 30 seconds on, a read gets the cached page and starts a refresh in the background.
        cache: {
          ...store.options,
          ttl: 60_000,
          refreshAfter: 30_000,
          tags: (id: number) => [stockTag(id)],
        },
        // It only reads, and should not wait for reviews that it has given up on.
        waitForSteps: false,
      }),
    }),
    TypedWorkflowModule.forFeatureAsync({
      runner: ProductCardsWorkflow,
      name: 'product-cards',
      imports: [CachingModule],
      inject: [CacheStore],
      useFactory: (store: CacheStore) => ({
        // No card is as old as the page that is refreshed from it.
        cache: { ...store.options, ttl: 30_000, batch: true, tags: (id: number) => [priceTag(id)] },
      }),
    }),
  ],
  controllers: [ProductsController],
  providers: [Catalog, ProductPageWorkflow, ProductCardsWorkflow, ProductCaches],
  exports: [Catalog, ProductCaches],
})
export class ProductsModule implements NestModule {
  configure(consumer: MiddlewareConsumer): void {
    consumer.apply(currencyMiddleware).forRoutes(ProductsController);
  }
}
