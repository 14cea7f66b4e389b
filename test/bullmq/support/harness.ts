import { afterAll, beforeAll } from '@jest/globals';
import { Module } from '@nestjs/common';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { startApp } from '../../support/app.js';
import { RedisServer } from '../../support/redis-server.js';

/** A Redis for one test file, with a client for looking behind the scenes. */
export function useRedis() {
  const redis = {} as { server: RedisServer; client: Redis; connection: { url: string } };
  beforeAll(async () => {
    redis.server = await RedisServer.start();
    redis.connection = { url: redis.server.url };
    redis.client = new Redis(redis.server.url);
  });
  afterAll(async () => {
    redis.client.disconnect();
    await redis.server.kill();
  });
  return redis;
}

let names = 0;
export const uniqueName = () => `queue-${++names}`;

/** Starts an app with one workflow and a queue for it. `workflow` has the workflow's settings. */
export async function startQueue(runner, providers, { workflow = {}, ...options }) {
  class TestQueue extends WorkflowQueue.for(runner) {}
  @Module({ imports: [TypedWorkflowModule.forFeature({ runner, ...workflow })], providers })
  class StepsModule {}

  const queueModule = WorkflowQueueModule.forFeature({ queue: TestQueue, ...options } as never);
  const app = await startApp({ imports: [StepsModule, queueModule] });
  return { app, queue: app.get<WorkflowQueue>(TestQueue), logs: app.logs };
}

/** Does what an operator would do with BullMQ itself, or with a dashboard. */
export async function withBullMQ<T>(
  { name, connection }: { name: string; connection: { url: string } },
  use: (queue: Queue) => Promise<T>,
): Promise<T> {
  const queue = new Queue(name, { connection });
  try {
    return await use(queue);
  } finally {
    await queue.close();
  }
}

export const errorOf = (promise: Promise<unknown>) =>
  promise.then(
    () => Promise.reject(new Error('It did not reject.')),
    (error) => error,
  );

export const untilAborted = (signal: AbortSignal) =>
  new Promise<never>((_, reject) => {
    signal.throwIfAborted();
    signal.addEventListener('abort', () => reject(signal.reason));
  });
