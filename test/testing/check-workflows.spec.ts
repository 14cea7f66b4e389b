import { expect, jest, test } from '@jest/globals';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Inject, Injectable, Logger, Scope } from '@nestjs/common';
import { TwEntrypoint, TwInject, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { checkWorkflows } from 'nestjs-typed-workflow/testing';
import { errorOf, expectMessages, problemCodesOf } from '../graph/golden.js';
import { component, nestModule, Page, Price, Product, ProductId, Stock } from '../graph/shop.js';
import { startApp } from '../support/app.js';

const { forFeature, forFeatureAsync } = TypedWorkflowModule;
const signature = { input: ProductId, output: Price };
const PriceSteps = component('PriceSteps', { price: { params: [ProductId], returns: Price } });

test('it describes every workflow, and makes and calls nothing of the app', async () => {
  const touched = jest.fn(() => ({}));
  @Injectable({ scope: Scope.REQUEST })
  class Catalog {
    constructor(@Inject('DB') _db) {
      touched();
    }
    @TwInject()
    static use(@Inject('DB') _db) {
      touched();
    }
    @TwEntrypoint()
    product(id: ProductId): Product {
      return new Product(id.value);
    }
  }
  class Lifecycle {
    made = touched();
    onModuleInit() {
      touched();
    }
    onModuleDestroy() {
      touched();
    }
  }
  const PageSteps = component('PageSteps', { page: { params: [Product], returns: Page } });
  const PagesModule = nestModule('PagesModule', {
    imports: [forFeatureAsync({ input: ProductId, output: Page, useFactory: touched })],
    providers: [
      Catalog,
      Lifecycle,
      { provide: 'DB', useFactory: touched },
      { provide: PageSteps, useFactory: touched },
      { provide: 'ALIAS', useExisting: PageSteps },
    ],
  });
  const PricesModule = nestModule('PricesModule', {
    imports: [forFeature(signature)],
    providers: [{ provide: 'STEPS', useValue: new PriceSteps() }],
  });

  const root = nestModule('AppModule', { imports: [PricesModule] });
  expect(await checkWorkflows({ module: root, imports: [PagesModule] })).toMatchObject([
    { name: 'PagesModule', steps: [{ name: 'Catalog.product' }, { name: 'PageSteps.page' }] },
    { name: 'PricesModule', steps: [{ name: 'PriceSteps.price' }] },
  ]);
  expect(touched).not.toHaveBeenCalled();
});

test('it rejects with the error that start-up gives', async () => {
  class StockWorkflow extends WorkflowRunner.for({ input: ProductId, output: Stock }) {}
  const root = nestModule('AppModule', {
    imports: [forFeature({ runner: StockWorkflow }), forFeature({ ...signature, timeout: -1 })],
    providers: [PriceSteps],
  });
  const error = await errorOf(() => checkWorkflows(root));
  expect(error.problems).toHaveLength(3);
  expect(error.message).toBe((await errorOf(() => startApp({ imports: [root] }))).message);
});

test('it follows store tokens', async () => {
  const cached = () =>
    nestModule('PricesModule', {
      imports: [forFeature({ ...signature, name: 'p', cache: { ttl: 1, store: CACHE_MANAGER } })],
      providers: [PriceSteps],
    });
  const check = (...imports) => checkWorkflows(nestModule('AppModule', { imports }));
  const store = CacheModule.register({ isGlobal: true });

  expect(await check(store, cached())).toMatchObject([{ cache: { store: 'external' } }]);
  expect(await problemCodesOf(() => check(cached()))).toEqual(['INVALID_OPTIONS']);
  expect(await problemCodesOf(() => check(store, cached(), cached()))).toEqual(['INVALID_OPTIONS']);
});

test("it rejects with Nest's own error for a provider that is missing", async () => {
  const root = nestModule('AppModule', {
    providers: [{ provide: 'REPO', useFactory: () => ({}), inject: ['DB'] }],
  });
  await expect(checkWorkflows(root)).rejects.toThrow(/can't resolve dependencies of the REPO/);
});

test('it says when a factory hides a component from it', () =>
  expectMessages('check-workflows', 'NO_ENTRYPOINTS', {
    'a factory under a string token': () =>
      checkWorkflows(
        nestModule('PricesModule', {
          imports: [forFeature(signature)],
          providers: [{ provide: 'STEPS', useFactory: () => new PriceSteps() }],
        }),
      ),
  }));

test("it logs nothing, and leaves the process's logger in place", async () => {
  const lines: unknown[] = [];
  const note = (line) => lines.push(line);
  Logger.overrideLogger({ log: note, warn: note, error: note });

  const root = nestModule('AppModule', {});
  expect(await Promise.all([checkWorkflows(root), checkWorkflows(root)])).toEqual([[], []]);
  new Logger().log('still here');
  expect(lines).toEqual(['still here']);
});
