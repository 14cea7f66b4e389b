import { strict as assert } from 'node:assert';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TypedWorkflowModule, WorkflowGraphError } from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { WorkflowOtelModule } from 'nestjs-typed-workflow/otel';
import { checkWorkflows, withValues } from 'nestjs-typed-workflow/testing';
import { type Checks, moduleOf, withApp } from '../harness.js';
import { Product, ProductId } from '../model.js';
import { Catalog, PageSteps, PageWorkflow, providers } from '../shop.js';

const feature = () => TypedWorkflowModule.forFeature({ runner: PageWorkflow });
const id = new ProductId(1);

const drawsOn = (Adapter: typeof ExpressAdapter | typeof FastifyAdapter) => () =>
  withApp(
    { imports: [feature(), WorkflowDevtoolsModule.register({ path: 'graphs' })], providers },
    async (_, url) =>
      assert.match(await (await fetch(`${url}/graphs`)).text(), /<text[^>]*>PageSteps/),
    new Adapter(),
  );

export const subpathChecks: Checks = {
  async 'checkWorkflows checks graphs, and makes no provider'() {
    const database = { provide: Catalog, useFactory: () => assert.fail('A provider was made.') };
    const [page] = await checkWorkflows(
      moduleOf({ imports: [feature()], providers: [PageSteps, database] }),
    );
    assert.equal(page?.steps.length, 4);
    await assert.rejects(checkWorkflows(moduleOf({ imports: [feature()] })), WorkflowGraphError);
  },

  'withValues stands in for a step': () =>
    withApp({ imports: [feature()], providers }, async (app) => {
      const runner = withValues(app.get(PageWorkflow), [[Product, new Product('Mug', 500)]]);
      assert.equal((await runner.run(id)).text, 'Mug: 400');
    }),

  'draws the graph on Express': drawsOn(ExpressAdapter),
  'draws the graph on Fastify': drawsOn(FastifyAdapter),

  'runs with the OpenTelemetry module': () =>
    withApp({ imports: [feature(), WorkflowOtelModule], providers }, async (app) => {
      assert.equal((await app.get(PageWorkflow).run(id)).text, 'Kettle: 900');
    }),
};
