import { describe, expect, jest, test } from '@jest/globals';
import { forwardRef, Inject, Optional } from '@nestjs/common';
import { createCache } from 'cache-manager';
import { TwContainerBuilder, TwEntrypoint, TwInject } from 'nestjs-typed-workflow';
import { errorOf } from '../graph/golden.js';
import { build, Price, Product, ProductId } from '../graph/shop.js';
import { deferred, flush } from '../support/async.js';

const signature = { name: 'Shop', input: ProductId, output: Price };
const id = new ProductId(3);

function shop() {
  const log: string[] = [];
  class Catalog {
    constructor() {
      log.push('new Catalog');
    }
    @TwEntrypoint({ returns: Product })
    async product(id: ProductId): Promise<Product> {
      return new Product(id.value);
    }
    @TwEntrypoint()
    count(_product: Product): void {}
    [Symbol.dispose]() {
      log.push('dispose Catalog');
    }
  }
  class Pricing {
    constructor(private readonly factor = 2) {
      log.push('new Pricing');
    }
    @TwEntrypoint()
    price(product: Product): Price {
      return new Price(product.value * this.factor);
    }
    async [Symbol.asyncDispose]() {
      await flush();
      log.push('dispose Pricing');
    }
  }
  const builder = new TwContainerBuilder().addComponents(Catalog).addComponents(Pricing);
  return { log, Catalog, Pricing, builder };
}

describe('with no resolver', () => {
  test('each component is made with new once per run, and disposed latest first', async () => {
    const { log, builder } = shop();
    const runner = builder.build(signature);
    expect(log).toEqual([]);

    expect([await runner.run(id), await runner.run(id)]).toEqual([new Price(6), new Price(6)]);
    const once = ['new Catalog', 'new Pricing', 'dispose Pricing', 'dispose Catalog'];
    expect(log).toEqual([...once, ...once]);
  });

  test('withCache caches the output, and each build has a cache of its own', async () => {
    const { builder } = shop();
    const runner = builder.withCache({ ttl: 60_000 }).build(signature);
    const price = await runner.run(id);
    expect(await runner.run(id)).toBe(price);
    expect(await builder.build(signature).run(id)).not.toBe(price);

    await runner.invalidate(id);
    expect(await runner.run(id)).not.toBe(price);
  });

  test('a class of static steps is never made, and gets undefined for what is optional', async () => {
    class Flat {
      static amount: number;
      constructor() {
        throw new Error('made');
      }
      @TwInject()
      static use(@Optional() @Inject('AMOUNT') amount = 5) {
        this.amount = amount;
      }
      @TwEntrypoint()
      static price(): Price {
        return new Price(this.amount);
      }
    }
    expect(await build([Flat], { output: Price }).run()).toEqual(new Price(5));
  });
});

describe('with a resolver', () => {
  test('singletons come from it once, and the rest from a scope per run', async () => {
    const { log, builder, Catalog, Pricing } = shop();
    const isSingleton = jest.fn((component) => component === Catalog);
    const resolve = jest.fn(async () => new Catalog());
    const createScope = jest.fn((options) => ({
      resolve: async () => new Pricing((options as { request: number }).request),
      dispose: () => void log.push('dispose scope'),
    }));
    const resolver = { isSingleton, resolve, createScope } as never;
    const runner = builder.registerExternalDi(resolver).build(signature);

    const prices = await Promise.all([10, 20].map((request) => runner.run(id, { request })));
    expect(prices).toEqual([new Price(30), new Price(60)]);
    expect(isSingleton.mock.calls).toEqual([[Catalog], [Pricing]]);
    expect(resolve.mock.calls).toEqual([[Catalog]]);
    expect(log.toSorted()).toEqual([
      ...['dispose scope', 'dispose scope'],
      ...['new Catalog', 'new Pricing', 'new Pricing'],
    ]);
  });

  test('without isSingleton, every component comes from the scope, once', async () => {
    const { log, builder } = shop();
    const scope = { resolve: (Component) => new Component(), dispose() {} };
    const resolver = { resolve: jest.fn(), createScope: () => scope };
    await builder
      .registerExternalDi(resolver as never)
      .build(signature)
      .run(id);
    expect(log).toEqual(['new Catalog', 'new Pricing']);
    expect(resolver.resolve).not.toHaveBeenCalled();
  });

  const singletons = (resolve) => ({
    resolve,
    isSingleton: () => true,
    createScope(): never {
      throw new Error('no scope is needed');
    },
  });

  test('a failure to resolve rejects that run, and the next one tries again', async () => {
    const failure = new Error('not connected');
    const resolve = jest.fn(async (Component: new () => unknown) => new Component());
    resolve.mockRejectedValueOnce(failure);
    const runner = shop().builder.registerExternalDi(singletons(resolve)).build(signature);

    await expect(runner.run(id)).rejects.toBe(failure);
    expect(await runner.run(id)).toEqual(new Price(6));
  });

  test('it gives the store for a token, which is then checked', async () => {
    const store = createCache();
    const set = jest.spyOn(store, 'set');
    const withStore = (given) =>
      shop()
        .builder.registerExternalDi(
          singletons((token) => (token === 'CACHE' ? given : new token())),
        )
        .withCache({ ttl: 60_000, store: 'CACHE' })
        .build(signature);

    await withStore(store).run(id);
    await flush();
    expect(set).toHaveBeenCalledTimes(1);
    const { problems } = await errorOf(() => withStore(new Map()).run(id));
    expect(problems).toMatchObject([{ code: 'INVALID_OPTIONS' }]);
  });

  test('runs wait for @TwInject(), which is called once', async () => {
    const connected = deferred();
    const calls: unknown[] = [];
    class Flat {
      @TwInject()
      static async use(@Inject(forwardRef(() => 'A')) a, @Optional() @Inject('B') b) {
        await connected.promise;
        calls.push([a, b]);
      }
      @TwEntrypoint()
      static price(): Price {
        return new Price(calls.length);
      }
    }
    const resolve = async (token) => (token === 'A' ? 'a' : Promise.reject(new Error('unknown')));
    const runner = new TwContainerBuilder()
      .addComponents(Flat)
      .registerExternalDi(singletons(resolve))
      .build({ output: Price });

    const runs = [runner.run(), runner.run()];
    await flush();
    connected.resolve();
    expect(await Promise.all(runs)).toEqual([new Price(1), new Price(1)]);
    expect(calls).toEqual([['a', undefined]]);
  });
});
