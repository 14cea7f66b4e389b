import { strict as assert } from 'node:assert';
import { Global, Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';
import { Page, Product, ProductId } from '../model.js';
import { Catalog, PageSteps, PageWorkflow, providers } from '../shop.js';

const feature = () => TypedWorkflowModule.forFeature({ runner: PageWorkflow });
const id = new ProductId(1);

@Module({ imports: [feature()], providers, exports: [TypedWorkflowModule] })
class ShopModule {}

@Injectable()
class Warmer {
  page: Page | undefined;

  constructor(private readonly workflow: PageWorkflow) {}

  async onModuleInit(): Promise<void> {
    this.page = await this.workflow.run(id);
  }
}

@Global()
@Module({ imports: [ShopModule], providers: [Warmer] })
class WarmModule {}

@Module({ providers: [{ provide: 'ttl', useFactory: async () => 1234 }], exports: ['ttl'] })
class SettingsModule {}

export const moduleChecks: Checks = {
  'shares a runner, which works in any onModuleInit and is closed with the app': async () => {
    let workflow!: PageWorkflow;
    await withApp({ imports: [WarmModule] }, async (app) => {
      assert.equal(app.get(Warmer).page?.text, 'Kettle: 900');
      workflow = app.get(PageWorkflow);
    });
    await assert.rejects(workflow.run(id), { code: 'CLOSED' });
  },

  'takes settings from forFeatureAsync': () => {
    const feature = TypedWorkflowModule.forFeatureAsync({
      runner: PageWorkflow,
      imports: [SettingsModule],
      inject: ['ttl'],
      useFactory: async (ttl: number) => ({ cache: { ttl } }),
    });
    return withApp({ imports: [feature], providers }, async (app) => {
      assert.equal(app.get(PageWorkflow).describe().cache?.ttl, 1234);
    });
  },

  'finds components behind a factory and an alias': () =>
    withApp(
      {
        imports: [feature()],
        providers: [
          { provide: 'steps', useFactory: async () => new PageSteps(new Catalog()) },
          { provide: 'alias', useExisting: 'steps' },
        ],
      },
      async (app) => assert.equal((await app.get(PageWorkflow).run(id)).text, 'Kettle: 900'),
    ),

  'runs the steps of an overridden provider': async () => {
    const fake = new PageSteps({ reads: 0, find: async () => new Product('Fake', 300) });
    const app = await Test.createTestingModule({ imports: [ShopModule] })
      .overrideProvider(PageSteps)
      .useValue({
        product: () => fake.product(id),
        discount: () => null,
        price: fake.price,
        page: fake.page,
      })
      .compile();
    assert.equal((await app.get(PageWorkflow).run(id)).text, 'Fake: 300');
    await app.close();
  },

  'stops an app with a broken graph from starting': () =>
    assert.rejects(
      withApp({ imports: [feature()] }, async () => undefined),
      { code: 'INVALID_GRAPH', message: /NO_ENTRYPOINTS/ },
    ),
};
