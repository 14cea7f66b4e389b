import { afterEach, expect, jest, test } from '@jest/globals';
import { forwardRef, Inject, Injectable, Optional, Scope } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { TwEntrypoint, TwInject, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { expectMessages } from '../graph/golden.js';
import { nestModule, Page, Price } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';

const { forFeature } = TypedWorkflowModule;
const values = (all: object) =>
  Object.entries(all).map(([provide, useValue]) => ({ provide, useValue }));

@Injectable()
class Catalog {}

afterEach(() => void jest.restoreAllMocks());

test('static steps need no instance, nor even a provider, and can be spied on', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Flat {
    constructor() {
      throw new Error('made');
    }
    @TwEntrypoint()
    static price(): Price {
      return new Price(1);
    }
  }
  const apps = [
    await startApp({ imports: [forFeature({ output: Price })], providers: [Flat] }),
    await startApp({ imports: [forFeature({ output: Price, include: [Flat] })] }),
  ];
  const prices = () => Promise.all(apps.map((app) => app.get(WorkflowRunner).run()));
  expect(await prices()).toEqual([new Price(1), new Price(1)]);
  jest.spyOn(Flat, 'price').mockReturnValue(new Price(2));
  expect(await prices()).toEqual([new Price(2), new Price(2)]);
});

test('@TwInject() gets what a constructor would, once for all workflows, at start-up', async () => {
  const calls: unknown[][] = [];
  @Injectable({ scope: Scope.TRANSIENT })
  class Clock {}
  class Steps {
    @TwInject()
    static async use(
      byType: Catalog,
      @Inject() noToken: Catalog,
      @Inject(forwardRef(() => Catalog)) forward: unknown,
      @Inject('LATE') late: string,
      @Inject('GLOBAL') global: string,
      @Optional() @Inject('ABSENT') absent: string,
      transient: Clock,
      moduleRef: ModuleRef,
    ) {
      await flush();
      calls.push([
        byType,
        noToken,
        forward,
        late,
        global,
        absent,
        transient,
        moduleRef.get(Catalog),
      ]);
    }
    @TwEntrypoint()
    static log() {}
  }
  class Second extends WorkflowRunner.for({}) {}
  const Global = nestModule('Global', { providers: values({ GLOBAL: 'g' }), exports: ['GLOBAL'] });
  const app = await startApp({
    imports: [{ module: Global, global: true }, forFeature(), forFeature({ runner: Second })],
    providers: [
      Steps,
      Catalog,
      Clock,
      { provide: 'LATE', useFactory: () => flush().then(() => 'l') },
    ],
  });
  const catalog = app.get(Catalog);
  const expected = [[catalog, catalog, catalog, 'l', 'g', undefined, new Clock(), catalog]];
  expect(calls).toStrictEqual(expected);
  expect(calls[0]![0]).toBe(catalog);

  await Promise.all([app.get(WorkflowRunner).run(), app.get(Second).run()]);
  expect(calls).toHaveLength(1);
});

test('its parameters stay apart from those of constructors and of other methods', async () => {
  const seen: Record<string, unknown[]> = {};
  @Injectable()
  class Base {
    constructor(@Optional() @Inject('ABSENT') absent: unknown, @Inject('A') a: string) {
      seen.base = [absent, a];
    }
  }
  @Injectable()
  class Inheriting extends Base {
    @TwInject()
    static first(@Optional() @Inject('ABSENT') absent: unknown, catalog: Catalog) {
      seen.first = [absent, catalog];
    }
    @TwInject()
    static second(catalog: Catalog, @Inject('B') b: string) {
      seen.second = [catalog, b];
    }
  }
  @Injectable()
  class Own {
    constructor(catalog: Catalog, @Inject('A') a: string) {
      seen.own = [catalog, a];
    }
    @TwInject()
    static third(@Inject('B') b: string) {
      seen.third = [b];
    }
    @TwEntrypoint()
    log() {}
  }
  const providers = [Inheriting, Own, Catalog, ...values({ A: 'a', B: 'b', ABSENT: undefined })];
  await startApp({ imports: [forFeature()], providers });
  expect(seen).toStrictEqual({
    base: [undefined, 'a'],
    first: [undefined, new Catalog()],
    second: [new Catalog(), 'b'],
    own: [new Catalog(), 'a'],
    third: ['b'],
  });
});

test("an @Optional() in the same place as the base constructor's is still its own", async () => {
  class Base {
    constructor(@Optional() _catalog: Catalog) {}
  }
  class Steps extends Base {
    static catalog: unknown = 'unset';
    @TwInject()
    static use(@Optional() catalog: Catalog) {
      this.catalog = catalog;
    }
    @TwEntrypoint()
    static log() {}
  }
  await startApp({ imports: [forFeature({ include: [Steps] })] });
  expect(Steps.catalog).toBeUndefined();
});

test("a subclass inherits it, and its parameters come from the component's own module", async () => {
  class Base {
    static shop: string;
    @TwInject()
    static use(@Inject('SHOP') shop: string) {
      this.shop = shop;
    }
  }
  class Steps extends Base {
    @TwEntrypoint()
    static page(): Page {
      return new Page(this.shop);
    }
  }
  const Inner = nestModule('Inner', { providers: [Steps, ...values({ SHOP: 'inner' })] });
  const app = await startApp({
    imports: [Inner, forFeature({ output: Page, include: [Inner] })],
    providers: values({ SHOP: 'outer' }),
  });
  expect(await app.get(WorkflowRunner).run()).toEqual(new Page('inner'));
});

test('its error stops the app from starting', async () => {
  const failure = new Error('no licence');
  class Steps {
    @TwInject()
    static use() {
      throw failure;
    }
    @TwEntrypoint()
    static log() {}
  }
  await expect(startApp({ imports: [forFeature()], providers: [Steps] })).rejects.toBe(failure);
});

test('what cannot be injected is reported at start-up', () => {
  class Steps {
    @TwInject()
    static use(_catalog: Catalog) {}
    @TwEntrypoint()
    static log() {}
  }
  const start = (providers, imports: unknown[] = []) => {
    const metadata = { imports: [forFeature(), ...imports], providers: [Steps, ...providers] };
    return startApp({ imports: [nestModule('ShopModule', metadata)] });
  };
  return expectMessages('static-injection', 'INVALID_OPTIONS', {
    'not exported': () => start([], [nestModule('CatalogModule', { providers: [Catalog] })]),
    'request-scoped': () => start([{ provide: Catalog, useClass: Catalog, scope: Scope.REQUEST }]),
  });
});
