// Each instance of a listed runner class must find the workflow of its own forFeature().
import { describe, expect, test } from '@jest/globals';
import { Controller, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  TwContainerBuilder,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';

const { forFeature } = TypedWorkflowModule;

class Double extends WorkflowRunner.for({ input: Number, output: 'twice' }) {
  @TwEntrypoint() twice(n: number) {
    return n * 2;
  }
}

class Triple extends Double {
  override twice(n: number) {
    return n * 3;
  }
}

@Injectable()
class Caller {
  constructor(readonly double: Double) {}
}

function moduleWith(provider, exported: unknown = Double) {
  @Module({
    imports: [forFeature({ runner: Double })],
    providers: [{ provide: Double, ...provider }],
    exports: [exported] as never,
  })
  class MathModule {}
  return MathModule;
}

test.each([
  ['a value', { useValue: new Double() }],
  ['a factory', { useFactory: () => new Double() }],
  ['an async factory', { useFactory: async () => new Double() }],
])('a runner from %s works in a lazy module', async (_, provider) => {
  const app = await startApp({});
  const lazy = await app.get(LazyModuleLoader).load(() => moduleWith(provider));
  expect(await lazy.get(Double).run(2)).toBe(4);
});

test('one value can serve several apps in turn', async () => {
  const MathModule = moduleWith({ useValue: new Double() });
  for (const n of [1, 2]) {
    const app = await startApp({ imports: [MathModule] });
    expect(await app.get(Double).run(n)).toBe(n * 2);
    await app.close();
  }
});

describe('through exports: [TypedWorkflowModule]', () => {
  const metadata = () => ({
    imports: [moduleWith({ useClass: Double }, TypedWorkflowModule)],
    providers: [Caller],
  });

  test('the runner is an instance of its class', async () => {
    expect((await startApp(metadata())).get(Caller).double).toBeInstanceOf(Double);
  });

  test('the runner reaches a controller that Nest makes late, and a lazy module', async () => {
    @Controller()
    class LateController extends Caller {}
    const MathModule = moduleWith({ useClass: Double }, TypedWorkflowModule);
    @Module({ imports: [MathModule], providers: [Caller] })
    class LazyModule {}
    const app = await startApp({
      imports: [MathModule],
      // Nest makes a module's controllers after its providers.
      providers: [{ provide: 'connection', useFactory: () => new Promise(setImmediate) }],
      controllers: [LateController],
    });
    const lazy = await app.get(LazyModuleLoader).load(() => LazyModule);

    expect(await app.get(LateController).double.run(2)).toBe(4);
    expect(await lazy.get(Caller).double.run(2)).toBe(4);
  });

  test.each([
    ['useClass', Triple],
    ['useFactory', { factory: () => new Triple() }],
    ['useValue', new Triple()],
  ])('overrideProvider().%s() takes effect', async (method, replacement) => {
    const builder = Test.createTestingModule(metadata()).overrideProvider(Double);
    const app = await (await builder[method](replacement).compile()).init();
    expect(await app.get(Caller).double.run(2)).toBe(6);
    await app.close();
  });
});

test("a runner may be an alias of a subclass, even under strict: 'all'", async () => {
  const app = await startApp({
    imports: [forFeature({ runner: Double, strict: 'all' })],
    providers: [Triple, { provide: Double, useExisting: Triple }],
  });
  expect(await app.get(Double).run(2)).toBe(6);
});

test('a frozen mock of a runner can be a provider', async () => {
  class Mock extends WorkflowRunner.for({ output: Number }) {
    constructor() {
      super();
      Object.freeze(this);
    }
    override async run() {
      return 1;
    }
  }
  expect(await (await startApp({ providers: [Mock] })).get(Mock).run()).toBe(1);
});

test('in the builder, a step can run its own workflow', async () => {
  class Sum extends WorkflowRunner.for({ input: Number, output: 'sum' }) {
    @TwEntrypoint() async sum(n: number): Promise<number> {
      return n && n + (await this.run(n - 1));
    }
  }
  const singletons = { isSingleton: () => true, resolve: async () => new Sum() } as never;
  for (const builder of [
    new TwContainerBuilder(),
    new TwContainerBuilder().registerExternalDi(singletons),
  ]) {
    expect(await builder.build({ runner: Sum }).run(3)).toBe(6);
  }
});

describe('two runners that one class provides', () => {
  const start = (scope) =>
    startApp({
      imports: [forFeature({ runner: Triple }), forFeature({ runner: Double })],
      providers: [Double, Triple].map((provide) => ({ provide, useClass: Triple, scope })),
    });

  test('keep their own workflows', async () => {
    const app = await start(Scope.DEFAULT);
    expect([Double, Triple].map((it) => app.get(it).describe().name)).toEqual(['Double', 'Triple']);
  });

  test('are refused if they are no singletons', async () => {
    await expect(start(Scope.REQUEST)).rejects.toThrow('cannot tell which workflow is theirs');
  });
});

test('a transient subclass with an injected property of its own finds its workflow', async () => {
  @Injectable({ scope: Scope.TRANSIENT })
  class Scaled extends Double {
    @Inject('factor') factor;
    override twice(n: number) {
      return n * this.factor;
    }
  }
  const app = await startApp({
    imports: [forFeature({ runner: Double })],
    providers: [{ provide: Double, useClass: Scaled }, { provide: 'factor', useValue: 5 }, Caller],
  });
  expect(await app.get(Caller).double.run(2)).toBe(10);
});

test('an unlisted class whose inherited constructor fails is told to be listed', async () => {
  class Base extends Double {
    readonly factor: number;
    constructor(settings) {
      super();
      this.factor = settings.factor;
    }
  }
  class Heir extends Base {}
  await expect(startApp({ imports: [forFeature({ runner: Heir })] })).rejects.toThrow(
    'Add it there: providers: [Heir].',
  );
});
