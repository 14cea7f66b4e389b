import { strict as assert } from 'node:assert';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { type Checks, withApp } from '../harness.js';
import { Page, ProductId } from '../model.js';
import { PageWorkflow, providers } from '../shop.js';

export class PageQueue extends WorkflowQueue.for(PageWorkflow) {}

export const queueChecks = (url: string): Checks => ({
  'runs jobs on a worker': () =>
    withApp(
      {
        imports: [
          TypedWorkflowModule.forFeature({ runner: PageWorkflow }),
          WorkflowQueueModule.forFeature({
            queue: PageQueue,
            name: 'page',
            connection: { url },
            worker: {},
            checkpoints: true,
          }),
        ],
        providers,
      },
      async (app) => {
        const queue = app.get(PageQueue);
        const pageOf = async (id: number) => queue.result(await queue.enqueue(new ProductId(id)));
        assert.deepEqual(await pageOf(1), new Page('Kettle: 900'));
        await assert.rejects(pageOf(3), { status: 404 });
      },
    ),
});
