import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { forwardRef, Inject, Injectable, Scope, SetMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { expectMessages } from '../graph/golden.js';
import { nestModule, Price, Product, ProductId } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';

class PriceWorkflow extends WorkflowRunner.for({ input: ProductId, output: Price }) {}
const feature = () => TypedWorkflowModule.forFeature({ runner: PriceWorkflow });
const priceIn = async (app) => (await app.get(PriceWorkflow).run(new ProductId(3))).value;

@Injectable()
class PriceSteps {
  factor = 2;

  @TwEntrypoint()
  price(id: ProductId): Price {
    return new Price(id.value * this.factor);
  }
}
@Injectable()
class DearSteps extends PriceSteps {
  override factor = 10;
}
const dear = () => new DearSteps();
const later = (make) => () => flush().then(make);
const fake = () => ({ price: () => new Price(30) });

afterEach(() => void jest.restoreAllMocks());

test.each([
  ['a class', [DearSteps]],
  ['useClass', [{ provide: PriceSteps, useClass: DearSteps }]],
  ['useClass under a symbol', [{ provide: Symbol(), useClass: DearSteps }]],
  ['a request-scoped useClass', [{ provide: 'S', useClass: DearSteps, scope: Scope.REQUEST }]],
  ['useValue', [{ provide: 'S', useValue: dear() }]],
  ['useValue of a promise', [{ provide: PriceSteps, useValue: Promise.resolve(dear()) }]],
  ['useValue of a plain object', [{ provide: PriceSteps, useValue: fake() }]],
  ['useFactory', [{ provide: 'S', useFactory: dear }]],
  ['an async useFactory', [{ provide: 'S', useFactory: later(dear) }]],
  [
    'a request-scoped useFactory',
    [{ provide: PriceSteps, useFactory: later(dear), scope: Scope.REQUEST }],
  ],
  ['a transient useFactory', [{ provide: PriceSteps, useFactory: dear, scope: Scope.TRANSIENT }]],
  ['useExisting beside its target', [{ provide: PriceSteps, useExisting: DearSteps }, DearSteps]],
  [
    'useExisting of a request-scoped one',
    [
      { provide: DearSteps, useClass: DearSteps, scope: Scope.REQUEST },
      { provide: 'ALIAS', useExisting: DearSteps },
    ],
  ],
  [
    'a factory that passes another on',
    [DearSteps, { provide: 'SAME', useFactory: (steps) => steps, inject: [DearSteps] }],
  ],
])('%s gives steps, once', async (_, providers) => {
  expect(await priceIn(await startApp({ imports: [feature()], providers }))).toBe(30);
});

test('useExisting brings in the steps of another module', async () => {
  const Other = nestModule('Other', { providers: [DearSteps], exports: [DearSteps] });
  const aliases = ['A', 'B'].map((provide) => ({ provide, useExisting: DearSteps }));
  expect(await priceIn(await startApp({ imports: [Other, feature()], providers: aliases }))).toBe(
    30,
  );
});

test('providers that are no components are passed over', async () => {
  const values = [null, undefined, 0, 'text', () => {}, Object.create(null), PriceSteps];
  const others = values.map((useValue, i) => ({ provide: `V${i}`, useValue }));
  const app = await startApp({ imports: [feature()], providers: [...others, PriceSteps] });
  expect(await priceIn(app)).toBe(6);
});

test('a component may inject its own runner, and stand in a forwardRef ring', async () => {
  @Injectable()
  class Ringed extends PriceSteps {
    constructor(
      readonly runner: PriceWorkflow,
      @Inject(forwardRef(() => Partner)) readonly partner: unknown,
    ) {
      super();
    }
  }
  @Injectable()
  class Partner {
    constructor(@Inject(forwardRef(() => Ringed)) readonly steps: unknown) {}
  }
  const app = await startApp({ imports: [feature()], providers: [Ringed, Partner] });
  expect(await app.get(Ringed).runner.run(new ProductId(1))).toEqual(new Price(2));
});

async function overriding(override, provider: object = PriceSteps) {
  const builder = Test.createTestingModule({
    imports: [feature()],
    providers: [provider as never],
  });
  return (await override(builder.overrideProvider(PriceSteps)).compile()).init();
}

describe.each([
  ['a singleton', PriceSteps],
  ['a request-scoped one', { provide: PriceSteps, useClass: PriceSteps, scope: Scope.REQUEST }],
  ['a factory', { provide: PriceSteps, useFactory: () => new PriceSteps() }],
])('overrideProvider of %s', (_, provider) => {
  class Unrelated {
    price = fake().price;
  }
  test.each([
    ['useValue', (by) => by.useValue(fake())],
    ['useClass of a subclass', (by) => by.useClass(DearSteps)],
    ['useClass of an unrelated class', (by) => by.useClass(Unrelated)],
    ['useFactory', (by) => by.useFactory({ factory: fake })],
    ['an async useFactory', (by) => by.useFactory({ factory: later(fake) })],
  ])('works with %s', async (_, override) => {
    expect(await priceIn(await overriding(override, provider))).toBe(30);
  });
});

test('the runner itself can be overridden', async () => {
  const app = await Test.createTestingModule({ imports: [feature()], providers: [PriceSteps] })
    .overrideProvider(PriceWorkflow)
    .useValue({ run: async () => new Price(99) })
    .compile();
  expect(await priceIn(await app.init())).toBe(99);
});

test('a runner works in a testing module that was compiled but not started', async () => {
  const builder = Test.createTestingModule({ imports: [feature()], providers: [PriceSteps] });
  expect(await priceIn(await builder.compile())).toBe(6);
});

test('INVALID_COMPONENT', () =>
  expectMessages('invalid-component', 'INVALID_COMPONENT', {
    'a mock without the step': async () => priceIn(await overriding((by) => by.useValue({}))),
    'a factory that gives nothing': async () =>
      priceIn(await overriding((by) => by.useFactory({ factory: () => undefined }))),
  }));

test('jest.spyOn works after init, on the instance and on the prototype', async () => {
  const app = await startApp({ imports: [feature()], providers: [PriceSteps] });
  expect(await priceIn(app)).toBe(6);

  const spy = jest.spyOn(app.get(PriceSteps), 'price').mockReturnValue(new Price(1));
  expect(await priceIn(app)).toBe(1);
  expect(spy.mock.calls).toEqual([[new ProductId(3)]]);
  spy.mockRestore();
  expect(await priceIn(app)).toBe(6);

  jest.spyOn(PriceSteps.prototype, 'price').mockReturnValue(new Price(2));
  expect(await priceIn(app)).toBe(2);
  expect(await priceIn(await startApp({ imports: [feature()], providers: [PriceSteps] }))).toBe(2);
});

test('decorators that wrap the method work in either order, and so does one on the class', async () => {
  const PlusOne = (_target, _key, descriptor: PropertyDescriptor) => ({
    ...descriptor,
    async value(...args) {
      const result = await descriptor.value.apply(this, args);
      return new result.constructor(result.value + 1);
    },
  });
  const Subclassed = (Base) => class extends Base {} as never;

  @Subclassed
  class Wrapped {
    factor = 10;

    @PlusOne
    @TwEntrypoint()
    product(id: ProductId): Product {
      return new Product(id.value);
    }

    @TwEntrypoint()
    @SetMetadata('role', 'admin')
    @PlusOne
    price(product: Product): Price {
      return new Price(product.value * this.factor);
    }
  }
  expect(await priceIn(await startApp({ imports: [feature()], providers: [Wrapped] }))).toBe(41);
});
