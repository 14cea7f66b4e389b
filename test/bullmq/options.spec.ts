import { describe, expect, test } from '@jest/globals';
import { Module } from '@nestjs/common';
import { Cluster, Redis } from 'ioredis';
import { TypedWorkflowModule, WorkflowGraphError } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { checkWorkflows } from 'nestjs-typed-workflow/testing';
import { startApp } from '../support/app.js';
import { freePort } from '../support/free-port.js';
import { errorOf } from './support/harness.js';
import { Checkout, orderOf, Shop } from './support/shop.js';

class CheckoutQueue extends WorkflowQueue.for(Checkout) {}

// None of these apps gets as far as connecting.
const connection = { host: '127.0.0.1', port: await freePort() };
const prefixedClient = new Redis({ ...connection, keyPrefix: 'shop:', lazyConnect: true });
const valid = { queue: CheckoutQueue, name: 'checkout', connection };
const providers = [Shop, { provide: 'script', useValue: {} }];
const workflow = () => TypedWorkflowModule.forFeature({ runner: Checkout });

async function refusal(imports: () => unknown[]): Promise<string> {
  const error = await errorOf((async () => startApp({ imports: imports() as never, providers }))());
  expect(error).toBeInstanceOf(WorkflowGraphError);
  return error.message;
}

test.each([
  [{ connection: undefined }, 'Option "connection" of WorkflowQueueModule.forFeature() is missing'],
  [{ connection: {} }, 'options with an address'],
  [{ connection: { url: undefined } }, 'options with an address'],
  [{ connection: { host: '', port: connection.port } }, 'options with an address'],
  [{ connection: { ...connection, keyPrefix: 'shop:' } }, 'set the option "prefix"'],
  [{ connection: { url: `redis://127.0.0.1:${connection.port}?keyPrefix=a` } }, '"keyPrefix"'],
  [{ name: 'a:b' }, 'without ":"'],
  [{ name: undefined }, 'Option "name"'],
  [{ queue: Checkout }, 'a class that extends WorkflowQueue.for(runner)'],
  [{ queue: class extends WorkflowQueue.for(undefined as never) {} }, 'circular import'],
  [{ worker: true }, 'Option "worker"'],
  [{ worker: { concurrency: 0 } }, 'Option "worker.concurrency"'],
  [{ worker: { autorun: false } }, 'Option "worker.autorun"'],
  [{ defaultJobOptions: { jobId: 'x' } }, 'Option "defaultJobOptions.jobId"'],
  [{ redisTimeout: NaN }, 'Option "redisTimeout"'],
  [{ checkpoints: 'yes' }, 'true, false or { acrossChanges }'],
  [{ checkpoints: { acrossChange: true } }, 'Option "checkpoints.acrossChange"'],
  [{ checkpoint: true }, 'Option "checkpoint" of WorkflowQueueModule.forFeature() is unknown'],
])('forFeature refuses %j', async (options, text) => {
  const queue = () => WorkflowQueueModule.forFeature({ ...valid, ...options } as never);
  expect(await refusal(() => [workflow(), queue()])).toContain(text);
});

test('a URL in place of the options is refused, and its password is not shown', async () => {
  const url = `redis://:secret@127.0.0.1:${connection.port}`;
  const queue = () => WorkflowQueueModule.forFeature({ ...valid, connection: url as never });

  const message = await refusal(() => [workflow(), queue()]);

  expect(message).toContain('{ url }');
  expect(message).not.toContain('secret');
});

test.each([
  [{}, 'has 0 sources of settings'],
  [{ useFactory: () => ({}) }, 'Option "connection" of the settings factory of queue "checkout"'],
  [{ useFactory: () => ({ connection: prefixedClient }) }, 'has a "keyPrefix"'],
  [{ useFactory: () => undefined }, 'Expected an object'],
  [{ useFactory: () => ({ connection }), worker: {} }, 'Option "worker"'],
])('forFeatureAsync refuses bad options (%#)', async (options, text) => {
  const all = { queue: CheckoutQueue, name: 'checkout', ...options };
  const queue = () => WorkflowQueueModule.forFeatureAsync(all as never);
  expect(await refusal(() => [workflow(), queue()])).toContain(text);
});

test.each([undefined, 'shop', '{}shop}'])(
  'a cluster client is refused with the prefix %s',
  async (prefix) => {
    const cluster = new Cluster([connection], { lazyConnect: true });
    const queue = () => WorkflowQueueModule.forFeature({ ...valid, connection: cluster, prefix });
    expect(await refusal(() => [workflow(), queue()])).toContain("Set prefix: '{checkout}'");
  },
);

test('the runner must be registered, and only once', async () => {
  @Module({ imports: [workflow()], providers })
  class OtherModule {}
  const queue = () => WorkflowQueueModule.forFeature(valid);

  expect(await refusal(() => [queue()])).toContain(
    'CheckoutQueue is a queue for Checkout, which no module registers.',
  );
  expect(await refusal(() => [queue(), workflow(), OtherModule])).toContain('registered 2 times');
});

test('a queue class that Nest made by itself says what to do', async () => {
  const app = await startApp({ providers: [CheckoutQueue as never] });
  await expect(app.get(CheckoutQueue).enqueue(orderOf())).rejects.toThrow('do not list its class');
});

test('checkWorkflows needs no address of Redis', async () => {
  const queue = WorkflowQueueModule.forFeature({ ...valid, connection: { url: undefined } });
  @Module({ imports: [workflow(), queue], providers })
  class AppModule {}

  expect(await checkWorkflows(AppModule)).toMatchObject([{ name: 'Checkout' }]);
});

describe('checkWorkflows, with no Redis, refuses what start-up would', () => {
  const queue = (options = {}) => WorkflowQueueModule.forFeature({ ...valid, ...options });
  const useFactory = () => ({ connection });
  @Module({ imports: [workflow()], providers })
  class OtherModule {}

  test.each([
    ['no runner', () => [queue()], 'which no module registers'],
    ['two runners', () => [queue(), workflow(), OtherModule], 'registered 2 times'],
    [
      'a bad option',
      () => [workflow(), queue({ worker: { concurrency: 0 } })],
      '"worker.concurrency"',
    ],
    ['an unknown option', () => [workflow(), queue({ checkpoint: true })], '"checkpoint"'],
    [
      'no runner for a queue whose settings come from a factory',
      () => [WorkflowQueueModule.forFeatureAsync({ queue: CheckoutQueue, name: 'a', useFactory })],
      'which no module registers',
    ],
  ])('%s', async (_, imports, text) => {
    @Module({ imports: imports(), providers })
    class AppModule {}

    const error = await errorOf(checkWorkflows(AppModule));

    expect(error).toBeInstanceOf(WorkflowGraphError);
    expect(error.message).toContain(text);
    expect(error.message).toBe(await refusal(imports));
  });
});
