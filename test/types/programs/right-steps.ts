import { Inject } from '@nestjs/common';
import { ConsecutiveBreaker, circuitBreaker, handleAll } from 'cockatiel';
import {
  each,
  listOf,
  mapOf,
  Option,
  optional,
  TwConstraint,
  TwEntrypoint,
  TwInject,
  TwPriority,
} from 'nestjs-typed-workflow';
import type { Observable } from 'rxjs';
import { Customer, Money, Payment, Price, Product, ProductId, value } from './shop.js';

@TwConstraint(Customer)
export abstract class Steps {
  @TwEntrypoint()
  recorded(_id: ProductId, _n: number, _s: string, _b: boolean, _signal: AbortSignal): Product {
    return value();
  }

  @TwEntrypoint()
  nothing() {}

  @TwEntrypoint()
  async effect(_product: Product): Promise<void> {}

  @TwEntrypoint()
  observedEffect(): Observable<void> {
    return value();
  }

  @TwEntrypoint({ returns: Product })
  async promised(_id: ProductId): Promise<Product> {
    return value();
  }

  @TwEntrypoint({ returns: Product })
  observed(): Promise<Observable<Product>> {
    return value();
  }

  @TwEntrypoint({ returns: Product })
  sometimesAsync(): Product | PromiseLike<Product> {
    return value();
  }

  @TwEntrypoint({ params: [Number, String, Boolean, BigInt], returns: Boolean })
  primitives(_n: number, _s: string, _b: boolean, _big: bigint): boolean {
    return value();
  }

  @TwEntrypoint({ params: [Customer, Payment, AbortSignal], returns: Money })
  unconstructable(_customer: Customer, _payment: Payment, _signal: AbortSignal): Money {
    return value();
  }

  @TwEntrypoint({ params: [listOf(ProductId)], returns: mapOf(ProductId, listOf(Price)) })
  collections(_ids: readonly ProductId[]): Map<ProductId, Price[]> {
    return value();
  }

  @TwEntrypoint({ params: [optional(Product)], returns: optional(Price) })
  async nullable(_product: Option<Product>): Promise<Price | null | undefined> {
    return value();
  }

  @TwEntrypoint({ returns: [Product, optional(Price)] })
  async tuple(): Promise<[Product, Option<Price>]> {
    return [value(), Option.none()];
  }

  @TwEntrypoint({
    params: [each(ProductId), Customer],
    returns: optional(Product),
    priority: TwPriority.High,
    concurrency: 4,
    timeout: 100,
    retry: { attempts: 3, delay: 1, factor: 2, maxDelay: 9, retryIf: (error) => !!error },
    policy: circuitBreaker(handleAll, { halfOpenAfter: 1, breaker: new ConsecutiveBreaker(1) }),
    fallback: (_error, id) => (id.value > 0 ? new Product(id.value) : null),
    compensate: 'undo',
  })
  async everything(_id: ProductId, _customer: Customer): Promise<Product> {
    return value();
  }
  undo(_product: Product, _id: ProductId) {}

  @TwConstraint(Price, { hasNone: true })
  @TwEntrypoint({
    returns: Price,
    fallback: async (_error, id: ProductId) => new Price(id.value),
    compensate: 'hiddenUndo',
  })
  protected hidden(_id: ProductId): Price {
    return value();
  }
  protected hiddenUndo() {}

  @TwEntrypoint({ compensate: 'release' })
  static reserve(_id: ProductId): Product {
    return value();
  }
  static release(_product: Product) {}

  @TwInject()
  static use(@Inject('CONFIG') _config: object) {}
}
