import { expect, test } from '@jest/globals';
import {
  each,
  listOf,
  mapOf,
  type Option,
  optional,
  token,
  TwConstraint,
  TwEntrypoint,
  TwInject,
  WorkflowError,
} from 'nestjs-typed-workflow';
import { errorOf, expectGolden, expectMessages, problemCodesOf } from './golden.js';
import { build, component, namedClass, Page, Price, Product, ProductId, Stock } from './shop.js';

const steps = (declarations, options?) => build([component('Steps', declarations)], options);

test('one error lists every problem, each with its workflow', async () => {
  const error = await errorOf(() =>
    steps(
      {
        first: { returns: Product },
        second: { returns: Product },
        page: { params: [Product, Stock], returns: Page, timeout: -1 },
        price: { params: [Price, Object], returns: Price },
      },
      { input: ProductId },
    ),
  );
  expect(error).toBeInstanceOf(WorkflowError);
  expect(error).toMatchObject({ name: 'WorkflowGraphError', code: 'INVALID_GRAPH' });
  expect(error.problems.map(({ code }) => code)).toEqual([
    'INVALID_OPTIONS',
    'UNKNOWN_TYPE',
    'DUPLICATE_PRODUCER',
    'MISSING_PRODUCER',
    'UNUSED_INPUT',
    'UNUSED_RESULT',
    'CYCLE',
  ]);
  for (const { message } of error.problems) expect(message).toMatch(/^Workflow "Shop": .+\n./);
  expectGolden('every-problem', error.message);
});

test('DUPLICATE_PRODUCER', () => {
  const Audit = component('Audit', { log: {} });
  const [Live, Backup] = ['Live', 'Backup'].map((n) => component(n, { load: { returns: Stock } }));
  return expectMessages('duplicate-producer', 'DUPLICATE_PRODUCER', {
    'two steps': () => build([Live, Backup], { output: Stock }),
    'a step and the input': () => build([Live], { input: Stock, output: Stock }),
    'twice in a tuple': () => steps({ load: { returns: [Stock, Stock] } }, { output: Stock }),
    'twice in the input': () => steps({ log: { params: [Number] } }, { input: [Number, Number] }),
    'a component twice': () => build([Audit, Audit]),
  });
});

test('UNUSED_RESULT', () =>
  expectMessages('unused-result', 'UNUSED_RESULT', {
    'a result': () => steps({ load: { returns: Stock } }),
    'a member of a tuple': () => steps({ load: { returns: [Stock, Price] } }, { output: Stock }),
    'the list that each() gives': () =>
      steps({ load: { params: [each(ProductId)], returns: Stock } }, { input: listOf(ProductId) }),
  }));

test('a parameter, a constraint, the output and an undo each count as a use', () => {
  class Steps {
    @TwEntrypoint({ returns: [Product, Stock, Price] })
    load(): [Product, Stock, Price] {
      throw new Error('not run');
    }
    @TwConstraint(Stock)
    @TwConstraint(ProductId)
    @TwEntrypoint({ compensate: 'withdraw' })
    publish(product: Product): Page {
      return new Page(product);
    }
    withdraw() {}
  }
  expect(build([Steps], { input: ProductId, output: Price }).describe().steps).toHaveLength(2);
});

test('UNUSED_INPUT', () =>
  expectMessages('unused-input', 'UNUSED_INPUT', {
    'the input': () => steps({ log: {} }, { input: ProductId }),
    'a member of a tuple': () => steps({ log: { params: [Stock] } }, { input: [Stock, Price] }),
  }));

test('MISSING_PRODUCER', () => {
  class PageSteps {
    @TwEntrypoint()
    page(_id: ProductId, stock: Stock): Page {
      return new Page(stock);
    }
  }
  class StockSteps {
    @TwEntrypoint()
    async load(): Promise<void> {}
  }
  class VagueSteps {
    @TwEntrypoint()
    count() {}
    @TwEntrypoint()
    guess() {}
    @TwEntrypoint({ returns: [] })
    log() {}
  }
  class UnionSteps {
    @TwEntrypoint()
    load(): Stock | Price {
      return new Stock(1);
    }
  }
  @TwConstraint(Stock)
  class GuardedSteps {
    @TwEntrypoint({ returns: [] })
    log() {}
  }
  const page = (...others) => build([PageSteps, ...others], { input: ProductId, output: Page });
  const giving = (returns) => component('StockSteps', { load: { returns } });
  const takers = Object.fromEntries(
    [...'abcdefgh'].map((name) => [name, { params: [Stock], returns: [] }]),
  );

  return expectMessages('missing-producer', 'MISSING_PRODUCER', {
    'no clue': () => page(),
    'for a constraint and the output': () => build([GuardedSteps], { output: optional(Stock) }),
    'for many steps': () => steps(takers),
    'an async step with no returns': () => page(StockSteps),
    'steps with no annotation too': () => page(StockSteps, VagueSteps),
    'an erased result': () => page(UnionSteps),
    'a class of the same name': () => page(giving(namedClass('Stock'))),
    'a token of the same name': () => page(giving(token('Stock'))),
    'a subclass': () => page(giving(class LowStock extends Stock {})),
    'a list of it': () => page(giving(listOf(Stock))),
    'a Map taken': () => steps({ log: { params: [Map] } }),
    'a Map given': () => steps({ load: { returns: Map } }, { output: mapOf(Number, Stock) }),
  });
});

test('CYCLE', () =>
  expectMessages('cycle', 'CYCLE', {
    'a cycle, without the steps that only depend on it': () =>
      steps({
        log: { params: [Price] },
        product: { params: [Price], returns: Product },
        stock: { params: [optional(Product)], returns: Stock },
        price: { params: [Stock], returns: Price },
      }),
    'one step': () => steps({ round: { params: [Price], returns: Price } }),
    'through a constraint': () => {
      @TwConstraint(Stock)
      class Steps {
        @TwEntrypoint()
        load(): Stock {
          return new Stock(1);
        }
      }
      return build([Steps]);
    },
    'two cycles': () =>
      steps({
        a: { params: [Product], returns: Stock },
        b: { params: [Stock], returns: Product },
        c: { params: [Price], returns: Page },
        d: { params: [Page], returns: Price },
      }),
  }));

test('UNKNOWN_TYPE', () => {
  interface Row {
    id: number;
  }
  class Erased {
    @TwEntrypoint()
    take(_row: Row, _rows: Row[], _make: () => Row, _price: Option<Price>): void {}
    @TwEntrypoint()
    row(): Row {
      return { id: 1 };
    }
    @TwEntrypoint()
    pair(): [Stock, Price] {
      return [new Stock(1), new Price(1)];
    }
  }
  class Injected {
    @TwInject()
    static use(_row: Row) {}
    @TwEntrypoint()
    static log() {}
  }
  const decorated = (paramTypes, ...decorators) => {
    class Steps {
      log(_value) {}
    }
    if (paramTypes) Reflect.defineMetadata('design:paramtypes', paramTypes, Steps.prototype, 'log');
    for (const decorate of [TwEntrypoint(), ...decorators]) decorate(Steps.prototype, 'log', {});
    return build([Steps]);
  };
  const circular = undefined as never;

  return expectMessages('unknown-type', 'UNKNOWN_TYPE', {
    'erased by the compiler': () => build([Erased]),
    'no metadata': () => decorated(undefined),
    'a circular import, recorded': () => decorated([circular]),
    'a circular import, declared': () =>
      steps({
        plain: { params: [circular], returns: circular },
        nested: { params: [each(circular)], returns: [optional(circular), listOf(circular)] },
      }),
    'a circular import in a constraint': () => decorated([AbortSignal], TwConstraint(circular)),
    'a circular import in the signature': () =>
      steps({ log: {} }, { input: circular, output: mapOf(Number, circular) }),
    'no type at all': () => steps({ log: { params: ['Stock', () => Stock, [Stock]] } }),
    'in @TwInject()': () => build([Injected]),
  });
});

test('NO_ENTRYPOINTS', () =>
  expectMessages('no-entrypoints', 'NO_ENTRYPOINTS', {
    'no component': () => build([]),
    'no step': () => build([class Catalog {}], { input: ProductId, output: Page }),
    'all pruned': () => steps({ log: {} }, { prune: true }),
  }));

test('a step that takes and gives a type with another producer is no CYCLE as well', async () => {
  const Steps = component('Steps', {
    load: { params: [], returns: Price },
    discount: { params: [Price], returns: Price },
  });
  expect(await problemCodesOf(() => build([Steps], { output: Price }))).toEqual([
    'DUPLICATE_PRODUCER',
  ]);
});
