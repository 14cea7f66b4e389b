import { expect, test } from '@jest/globals';
import { Injectable, Module, Scope } from '@nestjs/common';
import {
  ModelWrapper,
  type Option,
  optional,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { checkWorkflows } from 'nestjs-typed-workflow/testing';
import { startApp } from '../support/app.js';

class ProductId extends ModelWrapper<number, 'ProductId'> {}
class Product extends ModelWrapper<number, 'Product'> {}
class Discount extends ModelWrapper<number, 'Discount'> {}
class Price extends ModelWrapper<number, 'Price'> {}
class PriceWorkflow extends WorkflowRunner.for({ input: ProductId, output: Price }) {}

@Injectable()
class CatalogSteps {
  loads = 0;

  @TwEntrypoint({ returns: Product })
  async product(id: ProductId, signal: AbortSignal): Promise<Product> {
    signal.throwIfAborted();
    this.loads++;
    return new Product(id.value * 100);
  }

  @TwEntrypoint({ returns: optional(Discount) })
  async discount(id: ProductId): Promise<Discount | null> {
    return id.value === 1 ? new Discount(10) : null;
  }
}

@Injectable({ scope: Scope.REQUEST })
class PriceSteps {
  @TwEntrypoint({ params: [Product, optional(Discount)] })
  price(product: Product, discount: Option<Discount>): Price {
    return new Price(product.value - (discount.value?.value ?? 0));
  }
}

@Module({
  imports: [TypedWorkflowModule.forFeature({ runner: PriceWorkflow, cache: { ttl: 60_000 } })],
  providers: [CatalogSteps, PriceSteps],
})
class PricesModule {}

test("a module's steps are linked by their types, run, and cached", async () => {
  const app = await startApp({ imports: [PricesModule] });
  const prices = app.get(PriceWorkflow);

  expect(await prices.run(new ProductId(1))).toEqual(new Price(90));
  expect(await prices.run(new ProductId(2))).toEqual(new Price(200));
  expect(await prices.run(new ProductId(1))).toEqual(new Price(90));
  expect(app.get(CatalogSteps).loads).toBe(2);
  expect(await checkWorkflows(PricesModule)).toEqual([prices.describe()]);
});
