import { describe, expect, test } from '@jest/globals';
import { optional, TwConstraint, TwEntrypoint, TwInject } from 'nestjs-typed-workflow';
import { Observable, of, Subject } from 'rxjs';
import { expectMessages } from '../graph/golden.js';
import { build, component, Page, Price, Product, ProductId, Stock } from '../graph/shop.js';
import { flush, watch } from '../support/async.js';

describe('params and returns', () => {
  test('default to what the compiler recorded', async () => {
    class Steps {
      @TwEntrypoint()
      describe(amount: number, unit: string, exact: boolean, big: bigint): Page {
        return new Page([amount, unit, exact, big]);
      }
    }
    const runner = build([Steps], { input: [BigInt, Boolean, String, Number], output: Page });
    expect(await runner.run([1n, true, 'kg', 2] as never)).toEqual(new Page([2, 'kg', true, 1n]));
  });

  test('each override it on their own', async () => {
    class Special extends Product {}
    class Steps {
      @TwEntrypoint({ returns: Special })
      load(id: ProductId): Product {
        return new Special(id.value);
      }
      @TwEntrypoint({ params: [Special] })
      price(product: Product): Price {
        return new Price(product.value * 2);
      }
    }
    const runner = build([Steps], { input: ProductId, output: Price });
    expect(runner.describe().steps).toMatchObject([
      { params: [{ type: 'ProductId' }], results: [{ type: 'Special' }] },
      { params: [{ type: 'Special' }], results: [{ type: 'Price' }] },
    ]);
    expect(await runner.run(new ProductId(4))).toEqual(new Price(8));
  });

  test('need no metadata when both are given', async () => {
    const Steps = component('Steps', {
      price: { params: [ProductId], returns: Price, run: (id) => new Price(id.value + 1) },
    });
    expect(Reflect.getMetadataKeys(Steps.prototype, 'price')).toEqual([]);
    const runner = build([Steps], { input: ProductId, output: Price });
    expect(await runner.run(new ProductId(1))).toEqual(new Price(2));
  });
});

test('each member of a tuple is a type of its own, in returns, input and output', async () => {
  class Steps {
    @TwEntrypoint({ returns: [Product, Stock] })
    load(id: ProductId): [Product, Stock] {
      return [new Product(id.value), new Stock(5)];
    }
    @TwEntrypoint()
    price(product: Product, factor: number): Price {
      return new Price(product.value * factor);
    }
  }
  const runner = build([Steps], { input: [ProductId, Number], output: [Price, Stock] });
  expect(await runner.run([new ProductId(2), 10] as never)).toStrictEqual([
    new Price(20),
    new Stock(5),
  ]);
});

test('a promise, an Observable or no annotation, without returns, is no result', async () => {
  const done: string[] = [];
  class Steps {
    @TwEntrypoint()
    async promised(): Promise<void> {
      await flush();
      done.push('promised');
    }
    @TwEntrypoint()
    observed(): Observable<void> {
      return new Observable((subscriber) => {
        done.push('observed');
        subscriber.complete();
      });
    }
    @TwEntrypoint()
    unannotated() {
      return new Product(done.push('unannotated'));
    }
    @TwEntrypoint({ returns: [] })
    discarded(): Product {
      return new Product(done.push('discarded'));
    }
  }
  const runner = build([Steps]);
  expect(runner.describe().steps.map(({ results }) => results)).toEqual([[], [], [], []]);
  expect(await runner.run()).toBeUndefined();
  expect(done).toEqual(['observed', 'unannotated', 'discarded', 'promised']);
});

describe('what a step returns', () => {
  const returning = (run: () => unknown) =>
    build([component('Steps', { price: { returns: Price, run } })], { output: Price });

  test('decides each time whether it is awaited', async () => {
    const answers = [
      new Price(0),
      Promise.resolve(new Price(1)),
      { then: (resolve) => resolve(new Price(2)) },
      of(new Price(-1), new Price(3)),
      Promise.resolve(of(new Price(4))),
      new Price(5),
    ];
    const runner = returning(() => answers.shift());
    for (let i = 0; i < 6; i++) expect(await runner.run()).toStrictEqual(new Price(i));
  });

  test('is unsubscribed from on an abort, if it is an Observable', async () => {
    const prices = new Subject<Price>();
    const controller = new AbortController();
    const run = watch(returning(() => prices).run(undefined, { signal: controller.signal }));
    prices.next(new Price(1));
    await flush();
    expect([run.state, prices.observed]).toEqual(['pending', true]);

    controller.abort('gone');
    await flush();
    expect([run.error, prices.observed]).toEqual(['gone', false]);
  });
});

describe('a subclass', () => {
  class Base {
    @TwEntrypoint()
    product(id: ProductId): Product {
      return new Product(id.value);
    }
    @TwEntrypoint()
    price(product: Product): Price {
      return new Price(product.value);
    }
  }

  test("inherits its base's steps, and its overrides are what runs", async () => {
    class Sale extends Base {
      override price(product: Product): Price {
        return new Price(product.value / 2);
      }
      @TwEntrypoint()
      page(price: Price): Page {
        return new Page(price.value);
      }
    }
    const runner = build([Sale], { input: ProductId, output: Page });
    expect(runner.describe().steps.map(({ name }) => name)).toEqual([
      'Sale.product',
      'Sale.price',
      'Sale.page',
    ]);
    expect(await runner.run(new ProductId(8))).toEqual(new Page(4));
  });

  test('may declare a step anew, which leaves the base as it was', () => {
    class Unpriced extends Base {
      @TwEntrypoint({ returns: optional(Price) })
      override price(product: Product): Price {
        return super.price(product);
      }
    }
    const resultsOf = (Steps) =>
      build([Steps], { input: ProductId, output: Price }).describe().steps[1]!.results;
    expect(resultsOf(Unpriced)).toEqual([{ type: 'Price', optional: true }]);
    expect(resultsOf(Base)).toEqual([{ type: 'Price', optional: false }]);
  });

  test('inherits static steps, which see it as `this`', async () => {
    class Flat {
      static amount = 1;
      @TwEntrypoint()
      static price(): Price {
        return new Price(this.amount);
      }
    }
    class Dear extends Flat {
      static override amount = 9;
    }
    expect(await build([Dear], { output: Price }).run()).toEqual(new Price(9));
  });
});

test('a misplaced decorator is refused where it stands', () => {
  class Steps {
    get total() {
      return 1;
    }
    [Symbol.iterator]() {}
    load() {}
  }
  const apply = (decorator, key) => decorator(Steps.prototype, key, {});
  return expectMessages('misplaced', 'INVALID_OPTIONS', {
    'on a getter': () => apply(TwEntrypoint(), 'total'),
    'on a property': () => apply(TwConstraint(Product), 'field'),
    'on a symbol': () => apply(TwEntrypoint(), Symbol.iterator),
    'on a class': () => (TwInject() as ClassDecorator)(Steps),
    twice: () => [apply(TwEntrypoint(), 'load'), apply(TwEntrypoint(), 'load')],
    'as a standard decorator': () => apply(TwEntrypoint(), { kind: 'method', name: 'load' }),
  });
});
