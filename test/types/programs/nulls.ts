// What only `strictNullChecks` can see.
import {
  maybe,
  type Option,
  optional,
  TwEntrypoint,
  TwParam,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { holds, Price, Product, ProductId, type Same, value } from './shop.js';

export class Steps {
  // refused: return type must match returns
  @TwEntrypoint({ returns: Product })
  async mayBeNull(): Promise<Product | null> {
    return value();
  }

  @TwEntrypoint()
  noneNotHeld(
    // refused: this parameter is given': Product | undefined
    @TwParam(maybe(Product)) _product: Product,
  ) {}

  // refused: Type 'null' is not assignable
  @TwEntrypoint({ returns: Product, fallback: () => null })
  nullFallback(): Product {
    return value();
  }
}

export class Maybe extends WorkflowRunner.for({ input: optional(ProductId), output: Price }) {}
type Offered = ProductId | Option<ProductId> | null | undefined;
holds<Same<Parameters<Maybe['invalidate']>, [input: Offered]>>();

export class Plain extends WorkflowRunner.for({ input: ProductId, output: Price }) {}
// refused: 'null' is not assignable to parameter of type 'ProductId'
void value<Plain>().run(null);

const option = value<Option<Price>>();
// refused: possibly 'undefined'
export const unchecked = option.value.value;
export const checked: number = option.hasValue ? option.value.value : 0;
