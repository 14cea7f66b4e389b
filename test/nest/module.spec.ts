import { describe, expect, jest, test } from '@jest/globals';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Global, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { createCache } from 'cache-manager';
import { TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { component, nestModule, Page, Price, Product, ProductId } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';

const { forFeature, forFeatureAsync } = TypedWorkflowModule;
const id = new ProductId(1);

const giving = (name, From, To) =>
  component(name, { run: { params: [From], returns: To, run: ({ value }) => new To(value + 1) } });
const ProductSteps = giving('ProductSteps', ProductId, Product);
const PriceSteps = giving('PriceSteps', Product, Price);
const PageSteps = giving('PageSteps', Product, Page);

const toProduct = { input: ProductId, output: Product };
class ProductWorkflow extends WorkflowRunner.for(toProduct) {}
class PriceWorkflow extends WorkflowRunner.for({ input: ProductId, output: Price }) {}
class PageWorkflow extends WorkflowRunner.for({ input: ProductId, output: Page }) {}

const stepsOf = (runner: WorkflowRunner) => runner.describe().steps.map((step) => step.component);

describe('the steps of a workflow', () => {
  const Pages = nestModule('Pages', { providers: [PageSteps], exports: [PageSteps] });
  const Products = nestModule('Products', { imports: [Pages], providers: [ProductSteps] });

  test('are by default those of the importing module, and no others', async () => {
    const Host = nestModule('Host', {
      imports: [Pages, forFeature(toProduct)],
      providers: [ProductSteps],
    });
    const app = await startApp({ imports: [Host], providers: [PriceSteps] });
    expect(stepsOf(app.get(WorkflowRunner))).toEqual(['ProductSteps']);
  });

  test('are replaced by include, which takes modules and providers but not their imports', async () => {
    const app = await startApp({
      imports: [Products, forFeature({ runner: PriceWorkflow, include: [PriceSteps, Products] })],
      providers: [PriceSteps, giving('Unlisted', Product, Price)],
    });
    expect(stepsOf(app.get(PriceWorkflow))).toEqual(['PriceSteps', 'ProductSteps']);
    expect(await app.get(PriceWorkflow).run(id)).toEqual(new Price(3));
  });

  test('may be shared by several workflows of one module', async () => {
    @Module({
      imports: [
        forFeature({ runner: PriceWorkflow, include: [ProductSteps, PriceSteps] }),
        forFeature({ runner: PageWorkflow, include: [Shop], prune: true }),
        forFeature({ ...toProduct, include: [ProductSteps] }),
      ],
      providers: [ProductSteps, PriceSteps, PageSteps],
    })
    class Shop {}
    const app = await startApp({ imports: [Shop] });
    const runs = [PriceWorkflow, PageWorkflow, WorkflowRunner].map((type) => app.get(type).run(id));
    expect(await Promise.all(runs)).toStrictEqual([new Price(3), new Page(3), new Product(2)]);
  });

  test('come from the nearest provider of an included class', async () => {
    const own = { provide: ProductSteps, useValue: { run: () => new Product(7) } };
    const app = await startApp({
      imports: [Products, forFeature({ ...toProduct, include: [ProductSteps] })],
      providers: [own],
    });
    expect(await app.get(WorkflowRunner).run(id)).toEqual(new Product(7));
  });
});

test.each([
  ['given', { runner: ProductWorkflow, name: 'products' }, 'products'],
  ["the runner class's", { runner: ProductWorkflow }, 'ProductWorkflow'],
  ["the module's", toProduct, 'Host'],
  ["the module's, for a runner class with none", { runner: WorkflowRunner.for(toProduct) }, 'Host'],
])('the name is %s', async (_, options: { runner?; name?; input?; output? }, name) => {
  const Host = nestModule('Host', { imports: [forFeature(options)], providers: [ProductSteps] });
  const app = await startApp({ imports: [Host] });
  expect(app.get(options.runner ?? WorkflowRunner).describe().name).toBe(name);
});

test('a runner class keeps its own methods, and is exported in place of WorkflowRunner', async () => {
  class Products extends WorkflowRunner.for(toProduct) {
    byNumber(value: number) {
      return this.run(new ProductId(value));
    }
  }
  const app = await startApp({
    imports: [forFeature({ runner: Products })],
    providers: [ProductSteps],
  });
  expect(await app.get(Products).byNumber(4)).toEqual(new Product(5));
  expect(() => app.get(WorkflowRunner)).toThrow('could not find WorkflowRunner');
});

describe('exports: [TypedWorkflowModule]', () => {
  @Injectable()
  class Consumer {
    constructor(
      readonly products: ProductWorkflow,
      readonly pages: PageWorkflow,
    ) {}
  }
  const host = (exports) =>
    nestModule('Host', {
      imports: [ProductWorkflow, PageWorkflow].map((runner) => forFeature({ runner, prune: true })),
      providers: [ProductSteps, PageSteps],
      exports,
    });

  test("shares all of a module's runners, which are private without it", async () => {
    const app = await startApp({ imports: [host([TypedWorkflowModule])], providers: [Consumer] });
    expect(await app.get(Consumer).products.run(id)).toEqual(new Product(2));
    expect(await app.get(Consumer).pages.run(id)).toEqual(new Page(3));

    const unshared = startApp({ imports: [host([])], providers: [Consumer] });
    await expect(unshared).rejects.toThrow("can't resolve dependencies of the Consumer");
  });

  test('works from a global module', async () => {
    const Host = host([TypedWorkflowModule]);
    Global()(Host);
    const app = await startApp({ imports: [Host, nestModule('Far', { providers: [Consumer] })] });
    expect(await app.get(Consumer).products.run(id)).toEqual(new Product(2));
  });
});

describe('forFeatureAsync', () => {
  @Injectable()
  class Settings {
    constructor(@Inject('TTL') private readonly ttl: number) {}
    async createWorkflowSettings() {
      await flush();
      return { cache: { ttl: this.ttl }, concurrency: 2, timeout: 9_000 };
    }
  }
  const ttl = { provide: 'TTL', useValue: 60_000 };
  const config = (...providers) => [nestModule('Config', { providers, exports: providers })];

  test.each([
    [
      'useFactory',
      {
        imports: config(ttl),
        inject: ['TTL'],
        useFactory: (ms) => new Settings(ms).createWorkflowSettings(),
      },
    ],
    ['useClass', { imports: config(ttl), useClass: Settings }],
    ['useExisting', { imports: config(ttl, Settings), useExisting: Settings }],
  ])('takes its settings from %s', async (_, source) => {
    const app = await startApp({
      imports: [forFeatureAsync({ runner: ProductWorkflow, ...source })],
      providers: [ProductSteps],
    });
    const runner = app.get(ProductWorkflow);
    expect(runner.describe()).toMatchObject({
      cache: { ttl: 60_000 },
      concurrency: 2,
      timeout: 9_000,
    });
    expect(await runner.run(id)).toBe(await runner.run(id));
  });

  test("finds a store's token among its own imports or its host's", async () => {
    const options = { ...toProduct, name: 'products' };
    const useFactory = () => ({ cache: { ttl: 60_000, store: CACHE_MANAGER } });
    for (const imports of [
      [forFeatureAsync({ ...options, useFactory, imports: [CacheModule.register()] })],
      [forFeatureAsync({ ...options, useFactory }), CacheModule.register()],
    ]) {
      const app = await startApp({ imports, providers: [ProductSteps] });
      const set = jest.spyOn(app.get(CACHE_MANAGER), 'set');
      await app.get(WorkflowRunner).run(id);
      await flush();
      expect(set).toHaveBeenCalledTimes(1);
    }
  });
});

test.each([
  { moduleIdGeneratorAlgorithm: 'reference' },
  { moduleIdGeneratorAlgorithm: 'deep-hash' },
  { snapshot: true },
] as const)('equal forFeature() calls stay apart under %p', async (options) => {
  const host = (name: string, value: number) => {
    // As a real client does, this store refers to itself.
    const store = createCache();
    Object.assign(store, { self: store });
    const run = () => new Product(value);
    return nestModule(name, {
      imports: [forFeature({ ...toProduct, name: 'same', cache: { ttl: 60_000, store } })],
      providers: [
        component('Steps', { load: { params: [ProductId], returns: Product, run } }),
        { provide: name, useExisting: WorkflowRunner },
      ],
    });
  };
  const Root = nestModule('Root', { imports: [host('A', 1), host('B', 2)] });
  const settings = { ...options, logger: false, abortOnError: false } as const;
  const app = await NestFactory.createApplicationContext(Root, settings);

  const products = [await app.get('A').run(id), await app.get('B').run(id)];
  await app.close();
  expect(products).toEqual([new Product(1), new Product(2)]);
});

test('two apps made of one module share nothing', async () => {
  const Host = nestModule('Host', {
    imports: [forFeature({ runner: ProductWorkflow, cache: { ttl: 60_000 } })],
    providers: [ProductSteps],
  });
  const [first, second] = [
    await startApp({ imports: [Host] }),
    await startApp({ imports: [Host] }),
  ];
  const product = await first.get(ProductWorkflow).run(id);
  await first.close();
  expect(await second.get(ProductWorkflow).run(id)).not.toBe(product);
});
