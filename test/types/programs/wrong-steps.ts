import { each, listOf, optional, TwEntrypoint } from 'nestjs-typed-workflow';
import { Customer, Price, Product, ProductId, value } from './shop.js';

export class WrongParameters {
  // refused: parameters must match params
  @TwEntrypoint({ params: [Product] })
  otherBrand(_price: Price) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: [Product, Price] })
  swapped(_price: Price, _product: Product) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: [Product] })
  tooFewListed(_product: Product, _signal: AbortSignal) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: [Product, Price] })
  tooManyListed(_product: Product) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: [optional(Product)] })
  noOption(_product: Product) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: [each(Product)] })
  wholeList(_products: Product[]) {}

  // refused: parameters must match params
  @TwEntrypoint({ params: [Customer] })
  otherInterface(_customer: { id: number }) {}

  // refused: use maybe() or optional(), not ?
  @TwEntrypoint()
  questionMark(_product?: Product) {}
}

export class WrongResults {
  // refused: return type must match returns
  @TwEntrypoint({ returns: Product })
  async otherBrand(): Promise<Price> {
    return value();
  }

  // refused: return type must match returns
  @TwEntrypoint({ returns: Product })
  async nothing() {}

  // refused: return type must match returns
  @TwEntrypoint({ returns: [Product, Price] })
  swapped(): [Price, Product] {
    return value();
  }

  // refused: return type must match returns
  @TwEntrypoint({ params: [each(ProductId)], returns: listOf(Product) })
  listForOneItem(_id: ProductId): Product {
    return value();
  }
}

export class WrongOptions {
  // refused: 'retries' does not exist
  @TwEntrypoint({ retries: 3 })
  unknownOption() {}

  // refused: Property 'attempts' is missing
  @TwEntrypoint({ retry: { delay: 1 } })
  noAttempts() {}

  // refused: is not assignable to type 'TwPriority
  @TwEntrypoint({ priority: 1 })
  numberForPriority() {}

  // refused: Type 'TwEach<typeof Product>' is not assignable
  @TwEntrypoint({ returns: each(Product) })
  eachInReturns(): never {
    return value();
  }

  // refused: Type 'Price' is not assignable
  @TwEntrypoint({ returns: Product, fallback: () => new Price(1) })
  otherFallback(): Product {
    return value();
  }

  // refused: Types of parameters '_price' and
  @TwEntrypoint({ params: [Product], fallback: (_error, _price: Price) => {} })
  otherFallbackParameter(_product: Product) {}

  // refused: the compensate method must accept
  @TwEntrypoint({ compensate: 'release' })
  reserve(_id: ProductId): Product {
    return value();
  }
  release(_id: ProductId) {}

  // refused: Unable to resolve signature of property decorator
  @TwEntrypoint()
  property = () => {};
}
