import { expect, test } from '@jest/globals';
import { WorkflowRunner } from 'nestjs-typed-workflow';
import { traceWorkflow } from 'nestjs-typed-workflow/otel';
import { startQueue, useRedis } from '../bullmq/support/harness.js';
import { component } from '../devtools/graphs.js';
import { finishedSpans, paths, query } from './sdk.js';

const redis = useRedis();

test("the spans of a job carry its id, and its undo's calls nest", async () => {
  class Order extends WorkflowRunner.for({}) {}
  const steps = component('S', {
    charge: { compensate: 'refund' },
    ship: { after: ['charge'], run: () => Promise.reject(new Error('no courier')) },
  });
  steps.prototype.refund = () => query('refund');
  const { connection } = redis;
  const options = { name: 'orders', connection, checkpoints: true, worker: {} };
  const { app, queue } = await startQueue(Order, [steps], options);
  traceWorkflow(app.get(Order));
  await expect(queue.result(await queue.enqueue(undefined, { id: 'order:7' }))).rejects.toThrow(
    'no courier',
  );

  expect(paths()).toContain('Order > S.charge undo > refund');
  const ours = finishedSpans().filter(({ name }) => name !== 'refund');
  expect(ours.map(({ attributes }) => attributes['workflow.job.id'])).toEqual(
    Array(4).fill('order:7'),
  );
});
