import { strict as assert } from 'node:assert';
import { Controller, Get, Inject, Injectable, Optional, Req, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { TwEntrypoint, TwInject, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';
import { Product, ProductId } from '../model.js';
import { Catalog } from '../shop.js';

const perRun = (scope: Scope) => () => {
  const log: string[] = [];

  @Injectable({ scope })
  class Steps {
    private readonly log = log;
    private calls = 0;

    @TwEntrypoint()
    first(): number {
      return ++this.calls;
    }

    @TwEntrypoint()
    second(_: number): void {
      this.log.push(`${++this.calls} calls`);
    }

    async [Symbol.asyncDispose]() {
      this.log.push('disposed');
    }
  }

  return withApp(
    { imports: [TypedWorkflowModule.forFeature()], providers: [Steps] },
    async (app) => {
      await app.get(WorkflowRunner).run();
      await app.get(WorkflowRunner).run();
      assert.deepEqual(log, ['2 calls', 'disposed', '2 calls', 'disposed']);
    },
  );
};

@Injectable()
class Visitor {
  constructor(@Inject(REQUEST) readonly request: { url: string }) {}
}

@Injectable()
class VisitorSteps {
  constructor(private readonly visitor: Visitor) {}

  @TwEntrypoint()
  url(): string {
    return this.visitor.request.url;
  }
}

@Controller()
class VisitorController {
  constructor(
    private readonly runner: WorkflowRunner,
    readonly visitor: Visitor,
  ) {}

  @Get('joined')
  joined(@Req() request: object) {
    return this.runner.run(undefined, { contextId: ContextIdFactory.getByRequest(request) });
  }
}

@Injectable()
class StaticSteps {
  static given: [Catalog, string, unknown];

  constructor(readonly catalog: Catalog) {}

  @TwInject()
  static use(
    @Inject('shop') shop: string,
    @Optional() @Inject('absent') absent: unknown,
    catalog: Catalog,
  ) {
    StaticSteps.given = [catalog, shop, absent];
  }

  @TwEntrypoint({ returns: Product })
  static product(id: ProductId): Promise<Product> {
    return StaticSteps.given[0].find(id.value);
  }
}

export const componentChecks: Checks = {
  'makes and disposes a request-scoped component per run': perRun(Scope.REQUEST),
  'makes and disposes a transient component per run': perRun(Scope.TRANSIENT),

  'gives REQUEST, or says that the run has none': () =>
    withApp(
      {
        imports: [TypedWorkflowModule.forFeature({ output: String })],
        providers: [VisitorSteps, Visitor],
        controllers: [VisitorController],
      },
      async (app, url) => {
        const runner = app.get(WorkflowRunner);
        // Also before the component was ever made, when Nest 11 knows less about it.
        await assert.rejects(runner.run(), { code: 'MISSING_REQUEST' });
        assert.equal(await runner.run(undefined, { request: { url: '/given' } }), '/given');
        assert.equal(await (await fetch(`${url}/joined`)).text(), '/joined');
        await assert.rejects(runner.run(), { code: 'MISSING_REQUEST' });
      },
    ),

  'takes a request-scoped component and its alias for one': () =>
    withApp(
      {
        imports: [TypedWorkflowModule.forFeature({ output: String })],
        providers: [{ provide: 'alias', useExisting: VisitorSteps }, VisitorSteps, Visitor],
      },
      async (app) => {
        const request = { url: '/given' };
        assert.equal(await app.get(WorkflowRunner).run(undefined, { request }), '/given');
      },
    ),

  "injects a static method, and leaves the constructor's parameters alone": () =>
    withApp(
      {
        imports: [TypedWorkflowModule.forFeature({ input: ProductId, output: Product })],
        providers: [StaticSteps, Catalog, { provide: 'shop', useValue: 'Corner' }],
      },
      async (app) => {
        const product = await app.get(WorkflowRunner).run(new ProductId(1));
        assert.deepEqual(product, new Product('Kettle', 1000));
        assert.deepEqual(StaticSteps.given, [app.get(Catalog), 'Corner', undefined]);
        assert.equal(app.get(StaticSteps).catalog, app.get(Catalog));
      },
    ),
};
