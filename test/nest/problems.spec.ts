import { expect, test } from '@jest/globals';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Controller, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { errorOf, expectGolden, expectMessages } from '../graph/golden.js';
import { component, nestModule, Page, ProductId, Stock } from '../graph/shop.js';
import { startApp } from '../support/app.js';

const forFeature = (options?) => TypedWorkflowModule.forFeature(options);
const forFeatureAsync = (options?) => TypedWorkflowModule.forFeatureAsync(options);

const signature = { input: ProductId, output: Page };
class PageWorkflow extends WorkflowRunner.for(signature) {}
const pageStep = { params: [ProductId, Stock], returns: Page, run: () => new Page(1) };
const PageSteps = component('PageSteps', { page: pageStep });
const stockStep = { returns: Stock, run: () => new Stock(1) };
const StockSteps = component('StockSteps', { load: stockStep });
const Audit = component('Audit', { log: {} });
const StockModule = nestModule('StockModule', { providers: [StockSteps] });

const start = (...imports) => startApp({ imports });
const pageModule = (imports, providers = [PageSteps, StockSteps], more = {}) =>
  nestModule('PageModule', { imports: [imports].flat(), providers, ...more });
const page = (options) => start(pageModule(forFeature({ runner: PageWorkflow, ...options })));
const pageAsync = (options) =>
  start(pageModule(forFeatureAsync({ runner: PageWorkflow, ...options })));

test('one error holds the problems of every workflow, and stops the app', async () => {
  const error = await errorOf(() =>
    start(
      pageModule(forFeature({ runner: PageWorkflow }), [PageSteps]),
      nestModule('SoundModule', {
        imports: [forFeature({ output: Stock })],
        providers: [StockSteps],
      }),
      nestModule('EmptyModule', { imports: [forFeature({ timeout: -1 })] }),
    ),
  );
  expect(error.problems).toHaveLength(3);
  expectGolden('several-workflows', error.message);
});

test('MISSING_PRODUCER looks at the rest of the app', () => {
  const feature = (options?) => forFeature({ runner: PageWorkflow, ...options });
  const StockController = component('StockController', { load: stockStep });
  Controller()(StockController);
  const perRun = { provide: 'STOCK', useFactory: () => new StockSteps(), scope: Scope.REQUEST };

  return expectMessages('missing-producer', 'MISSING_PRODUCER', {
    'a class that no module provides': () => start(pageModule(feature(), [PageSteps])),
    'a module that is not included': () => start(pageModule([feature(), StockModule], [PageSteps])),
    'a provider that is not included': () => page({ include: [PageSteps] }),
    'a provider as a parameter': () => start(pageModule(feature(), [PageSteps, Stock])),
    'a step on a controller': () =>
      start(pageModule(feature(), [PageSteps], { controllers: [StockController] })),
    'a request-scoped factory': () => start(pageModule(feature(), [PageSteps, perRun])),
  });
});

test('the include that a hint gives is one that works', async () => {
  const startWith = (include) => {
    const imports: unknown[] = [StockModule];
    const PageModule = nestModule('PageModule', { imports, providers: [PageSteps] });
    imports.push(
      forFeature({ runner: PageWorkflow, include: include?.({ PageModule, StockSteps }) }),
    );
    return start(PageModule);
  };
  const { message } = await errorOf(() => startWith(undefined));
  const names = /include: \[(.*)\]/.exec(message)![1]!.split(', ');
  const app = await startWith((classes) => names.map((name) => classes[name]));
  expect(await app.get(PageWorkflow).run(new ProductId(1))).toEqual(new Page(1));
});

test('NO_ENTRYPOINTS names the modules that have steps', () =>
  expectMessages('no-entrypoints', 'NO_ENTRYPOINTS', {
    'none anywhere': () => start(pageModule(forFeature(), [])),
    'some elsewhere': () =>
      start(
        pageModule([forFeature(), StockModule], []),
        nestModule('LayoutModule', { providers: [PageSteps] }),
      ),
    'an empty include': () => page({ include: [] }),
  }));

test('DUPLICATE_PRODUCER', () =>
  expectMessages('duplicate-producer', 'DUPLICATE_PRODUCER', {
    'one class under two tokens': () =>
      start(
        pageModule(forFeature(signature), [
          PageSteps,
          StockSteps,
          { provide: 'S', useClass: StockSteps },
        ]),
      ),
    'a class and its module': () =>
      start(
        pageModule(
          [
            StockModule,
            forFeature({ ...signature, include: [PageSteps, StockModule, StockSteps] }),
          ],
          [PageSteps],
        ),
      ),
  }));

test('options of forFeature that cannot work', () => {
  class Catalog {}
  class Misspelt extends WorkflowRunner.for({ inputs: ProductId, output: Stock } as never) {}
  class Injecting extends PageWorkflow {
    constructor(readonly catalog: Catalog) {
      super();
    }
  }
  const shared = forFeature({ name: 'shared', output: Stock });
  const importing = (name, providers) => nestModule(name, { imports: [shared], providers });
  const stock = (options) =>
    start(pageModule(forFeature({ output: Stock, ...options }), [StockSteps]));

  return expectMessages('for-feature', 'INVALID_OPTIONS', {
    'a runner in place of the options': () => start(pageModule(forFeature(PageWorkflow), [Audit])),
    'unknown and wrong ones': () => page({ ttl: 1, concurrency: NaN, cache: true }),
    'no runner class': () => start(pageModule(forFeature({ runner: Catalog }), [Audit])),
    'an undefined runner': () => stock({ runner: undefined }),
    'a runner and an input': () => page({ input: ProductId }),
    'a misspelt signature': () => start(pageModule(forFeature({ runner: Misspelt }), [StockSteps])),
    'a runner with a constructor': () => page({ runner: Injecting }),
    'a runner in providers': () =>
      start(
        pageModule(forFeature({ runner: PageWorkflow }), [PageSteps, StockSteps, PageWorkflow]),
      ),
    'two plain runners': () => start(pageModule([forFeature(signature), forFeature(signature)])),
    'one result in two modules': () => start(importing('A', [StockSteps]), importing('B', [])),
    'a module that is not imported': () => page({ include: [PageSteps, StockSteps, StockModule] }),
    'a provider with no steps': () =>
      start(
        pageModule(forFeature({ output: Stock, include: [StockSteps, Catalog] }), [
          StockSteps,
          Catalog,
        ]),
      ),
    'a dynamic module and a circular import': () =>
      page({ include: [{ module: StockModule }, undefined] }),
  });
});

test('options of forFeatureAsync that cannot work', () => {
  const useFactory = () => ({});
  return expectMessages('for-feature-async', 'INVALID_OPTIONS', {
    'no source': () => pageAsync({ cache: { ttl: 1 } }),
    'two sources': () => pageAsync({ useFactory, useClass: class Settings {} }),
    'no arrays': () => pageAsync({ useFactory, imports: StockModule, inject: 'TTL' }),
    'a factory that returns nothing': () => pageAsync({ useFactory() {} }),
    'wrong settings': () => pageAsync({ useFactory: () => ({ name: 'x', cache: { ttl: '60' } }) }),
    'request-scoped settings': () => pageAsync({ useFactory, inject: [REQUEST] }),
  });
});

test('stores that cannot work', () => {
  const cached = (store) => ({ name: 'page', cache: { ttl: 1, store } });
  const host = (store, name = 'PageModule') =>
    nestModule(name, {
      imports: [forFeature({ ...signature, ...cached(store) })],
      providers: [PageSteps, StockSteps],
    });
  const keyv = new Keyv();
  const tiered = () => createCache({ stores: [new Keyv(), keyv] });

  return expectMessages('stores', 'INVALID_OPTIONS', {
    'a token that the module cannot inject': () =>
      start(CacheModule.register(), host(CACHE_MANAGER)),
    'an address': () => page(cached('redis://user:secret@localhost')),
    'a token of something else': () => page(cached(StockSteps)),
    'no name but the default': () => page({ cache: { ttl: 1, store: createCache() } }),
    'one name on one store': () =>
      start(
        CacheModule.register({ isGlobal: true }),
        host(CACHE_MANAGER),
        host(CACHE_MANAGER, 'AdminModule'),
      ),
    'one name on a shared tier': () => start(host(tiered()), host(tiered(), 'AdminModule')),
  });
});

test('one store serves workflows of different names', async () => {
  const cache = { ttl: 60_000, store: createCache() };
  const hosts = ['a', 'b'].map((name) => pageModule(forFeature({ ...signature, name, cache })));
  const runners = (await start(...hosts)).get(WorkflowRunner, { each: true });
  expect(runners.map((runner) => runner.describe().name)).toEqual(['a', 'b']);
});
