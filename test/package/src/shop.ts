import { Injectable, NotFoundException } from '@nestjs/common';
import { Option, optional, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { Discount, Page, Price, Product, ProductId } from './model.js';

// Exported, so that `declaration` has to name the base class's type.
export class PageWorkflow extends WorkflowRunner.for({ input: ProductId, output: Page }) {}

@Injectable()
export class Catalog {
  reads = 0;

  async find(id: number): Promise<Product> {
    this.reads++;
    if (id > 2) throw new NotFoundException();
    return new Product('Kettle', 1000);
  }
}

@Injectable()
export class PageSteps {
  constructor(private readonly catalog: Catalog) {}

  @TwEntrypoint({ returns: Product })
  product(id: ProductId): Promise<Product> {
    return this.catalog.find(id.value);
  }

  @TwEntrypoint({ returns: optional(Discount) })
  async discount(id: ProductId): Promise<Discount | null> {
    return id.value === 1 ? new Discount(100) : null;
  }

  @TwEntrypoint({ params: [Product, optional(Discount)] })
  price(product: Product, discount: Option<Discount>): Price {
    return new Price(product.cents - (discount.value?.value ?? 0));
  }

  @TwEntrypoint()
  page(product: Product, price: Price): Page {
    return new Page(`${product.name}: ${price.value}`);
  }
}

export const providers = [Catalog, PageSteps];
