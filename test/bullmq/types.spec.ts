import { expect, test } from '@jest/globals';
import { typeErrors } from '../docs/compiler.js';

const PROGRAM = `
import { type Option, optional, WorkflowRunner } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';

declare class Order { lines: string[] }
declare class Receipt { total: number }
class Checkout extends WorkflowRunner.for({ input: Order, output: [Receipt, optional(String)] }) {}
class Chore extends WorkflowRunner.for({}) {}
class CheckoutQueue extends WorkflowQueue.for(Checkout) {}
class ChoreQueue extends WorkflowQueue.for(Chore) {}
declare const checkouts: CheckoutQueue;
declare const chores: ChoreQueue;
const connection = { url: 'redis://redis.invalid' };

const id: string = await checkouts.enqueue(new Order(), { id: 'key', attempts: 3, delay: 5 });
const output: [Receipt, Option<string>] = await checkouts.result(id);
await chores.enqueue();
await chores.enqueue(undefined, { priority: 1 });
WorkflowQueueModule.forFeature({ queue: CheckoutQueue, name: 'a', connection, worker: {} });
WorkflowQueueModule.forFeature({ queue: ChoreQueue, name: 'b', connection });

// @ts-expect-error another input
await checkouts.enqueue(new Receipt());
// @ts-expect-error no input
await checkouts.enqueue();
// @ts-expect-error an input where none is taken
await chores.enqueue(new Order());
// @ts-expect-error another output
const receipt: Receipt = await checkouts.result(id);
// @ts-expect-error the job may be unknown
(await checkouts.status(id)).state;
// @ts-expect-error BullMQ's name for the id
await chores.enqueue(undefined, { jobId: 'key' });
// @ts-expect-error no runner
WorkflowQueue.for(Order);
// @ts-expect-error no connection
WorkflowQueueModule.forFeature({ queue: CheckoutQueue, name: 'a' });
// @ts-expect-error no queue class
WorkflowQueueModule.forFeature({ queue: Checkout, name: 'a', connection });
`;

test("a queue's input and output are typed as its runner's", () => {
  expect(typeErrors('test/bullmq/program', PROGRAM)).toEqual([]);
}, 180_000);
