import {
  allOf,
  each,
  firstOf,
  maybe,
  optional,
  resultOf,
  settled,
  TwConstraint,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { Price, Product, value } from './shop.js';

export class Loads {
  readonly limit = 1;

  @TwEntrypoint()
  async product() {
    return new Product(1);
  }

  @TwEntrypoint()
  async check() {}

  @TwEntrypoint()
  protected guarded() {
    return 1;
  }
}

export class Names extends Loads {
  @TwEntrypoint()
  misspelt(
    // refused: no step named': "prodcut"
    @TwParam('prodcut') _product: Product,
    // refused: no step named': "prodcut"
    @TwParam(maybe(firstOf('product', 'prodcut'))) _anything: unknown,
    // refused: no step named': "limit"
    @TwParam('limit') _property: number,
    // refused: '"prodcut"' is not assignable
    @TwParam(resultOf(Loads, 'prodcut')) _other: unknown,
  ) {}

  // refused: no step named': "chekc"
  @TwEntrypoint({ after: ['product', 'chekc'] })
  inAfter() {}

  // refused: no step named': "prodcut"
  @TwEntrypoint({ params: ['prodcut'] })
  inParams(_product: Product) {}

  // refused: no step named': "prodcut"
  @TwConstraint('prodcut')
  @TwEntrypoint()
  inConstraint() {}

  // refused: no method named': "cahced"
  @TwEntrypoint({ fallback: 'cahced' })
  inFallback() {}
}

// refused: no step named': "prodcut"
@TwConstraint('prodcut')
export class OnClass extends Loads {}

export class Values extends Loads {
  @TwEntrypoint()
  private hidden() {
    return 1;
  }

  @TwEntrypoint()
  parameters(
    // refused: this parameter is given': Product
    @TwParam('product') _otherBrand: Price,
    // refused: this parameter is given': Product
    @TwParam(resultOf(Loads, 'product')) _promise: Promise<Product>,
    // refused: this parameter is given': number
    @TwParam('guarded') _text: string,
    // refused: this parameter is given': number
    @TwParam('hidden') _private: string,
    // refused: this parameter is given': Option<Product>
    @TwParam(optional('product')) _noOption: Product,
    // refused: this parameter is given': Product[]
    @TwParam(allOf(Product)) _noList: Product,
    // refused: this parameter is given'
    @TwParam(firstOf('product', Price)) _onlyOne: Product,
    // refused: this parameter is given': PromiseSettledResult<Product>
    @TwParam(settled('product')) _noOutcome: Product,
    // refused: each() needs an array, not': Product
    @TwParam(each('product')) _noArray: Product,
    // refused: that step returns nothing
    @TwParam('check') _neverRuns: void,
    // refused: that step returns nothing
    @TwParam(settled('check')) _runsOnlyOnFailure: PromiseSettledResult<void>,
  ) {}

  // refused: use maybe() or optional(), not ?
  @TwEntrypoint()
  questionMark(@TwParam(maybe('product')) _product?: Product) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: ['product'] })
  listed(_price: Price) {}

  // refused: must be, or take, a value of type': Product
  @TwConstraint('product', { is: true })
  // refused: must be, or take, a value of type': Product
  @TwConstraint('product', { is: (price: Price) => price.value > 0 })
  // refused: is not assignable
  @TwConstraint(Boolean, { is: 'yes' })
  // refused: is not assignable
  @TwConstraint(Product, { is: async () => true })
  @TwEntrypoint()
  constrained() {}

  // refused: the fallback must give': Product
  @TwEntrypoint({ fallback: () => 'none' })
  async otherFallback() {
    return new Product(1);
  }

  // refused: the fallback must give': Product
  @TwEntrypoint({ fallback: 'cachedPrice' })
  async otherNamedFallback() {
    return new Product(1);
  }
  cachedPrice() {
    return 5;
  }

  // refused: the fallback method must accept
  @TwEntrypoint({ fallback: 'cachedFor' })
  otherFallbackParameter(_product: Product) {}
  cachedFor(_error: unknown, _price: Price) {}

  // refused: the compensate method must accept
  @TwEntrypoint({ compensate: { method: 'release', timeout: 5 } })
  reserve() {
    return new Product(1);
  }
  release(_price: Price) {}
}

// refused: Type 'string' is not assignable
TypedWorkflowModule.forFeature({ output: 'product' });
// refused: Type 'Price' is not assignable
withValues(value<WorkflowRunner>(), [[resultOf(Loads, 'product'), new Price(1)]]);
