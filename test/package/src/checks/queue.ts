import { strict as assert } from 'node:assert';
import { NestFactory } from '@nestjs/core';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { type Checks, moduleOf, withApp } from '../harness.js';
import { Page, ProductId } from '../model.js';
import { PageWorkflow, providers } from '../shop.js';

export class PageQueue extends WorkflowQueue.for(PageWorkflow) {}

function shopOn(url: string, name: string) {
  const queue = { queue: PageQueue, name, connection: { url }, worker: {}, checkpoints: true };
  const imports = [
    TypedWorkflowModule.forFeature({ runner: PageWorkflow }),
    WorkflowQueueModule.forFeature(queue),
  ];
  return { imports, providers };
}

export const queueChecks = (url: string): Checks => ({
  'runs jobs on a worker': () =>
    withApp(shopOn(url, 'page'), async (app) => {
      const queue = app.get(PageQueue);
      const pageOf = async (id: number) => queue.result(await queue.enqueue(new ProductId(id)));
      assert.deepEqual(await pageOf(1), new Page('Kettle: 900'));
      await assert.rejects(pageOf(3), { status: 404 });
    }),

  // Nest 11 calls the start-up hooks twice here. A second worker would keep the process alive.
  'starts one worker in a hybrid app': async () => {
    const app = await NestFactory.create(moduleOf(shopOn(url, 'hybrid')), { logger: false });
    try {
      const tcp = { options: { host: '127.0.0.1', port: 0 } };
      app.connectMicroservice(tcp, { deferInitialization: true });
      await app.startAllMicroservices();
      await app.listen(0, '127.0.0.1');
      const queue = app.get(PageQueue);
      const page = await queue.result(await queue.enqueue(new ProductId(1)));
      assert.deepEqual(page, new Page('Kettle: 900'));
    } finally {
      await app.close();
    }
  },
});
