import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Global, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import { Redis } from 'ioredis';
import { TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { startApp } from '../support/app.js';
import { deferred, until, watch } from '../support/async.js';
import { errorOf, startQueue, uniqueName, useRedis, withBullMQ } from './support/harness.js';
import { Checkout, orderOf, receiptOf, Script, Shop, shopOn } from './support/shop.js';

const redis = useRedis();

class CheckoutQueue extends WorkflowQueue.for(Checkout) {}

function shopModule(script = new Script()) {
  @Module({
    imports: [TypedWorkflowModule.forFeature({ runner: Checkout })],
    providers: [Shop, { provide: 'script', useValue: script }],
  })
  class ShopModule {}
  return ShopModule;
}

const queueModule = (options = {}) =>
  WorkflowQueueModule.forFeature({
    queue: CheckoutQueue,
    name: uniqueName(),
    connection: redis.connection,
    worker: {},
    ...options,
  });

const connections = async () => `${await redis.client.client('LIST')}`.trim().split('\n').length;

describe('forFeatureAsync', () => {
  @Injectable()
  class Config {
    createWorkflowQueueSettings = async () => ({ connection: redis.connection, worker: {} });
  }
  @Module({ providers: [Config], exports: [Config] })
  class ConfigModule {}
  const useFactory = (config: Config) => config.createWorkflowQueueSettings();

  test.each([
    ['useFactory', { imports: [ConfigModule], inject: [Config], useFactory }],
    ['useClass', { useClass: Config }],
    ['useExisting', { imports: [ConfigModule], useExisting: Config }],
  ])('takes its settings from %s, and the queue can be passed on', async (_, source) => {
    @Module({
      imports: [
        WorkflowQueueModule.forFeatureAsync({
          queue: CheckoutQueue,
          name: uniqueName(),
          ...source,
        }),
      ],
      exports: [WorkflowQueueModule],
    })
    class QueuesModule {}
    @Injectable()
    class Orders {
      constructor(readonly queue: CheckoutQueue) {}
    }
    const app = await startApp({ imports: [QueuesModule, shopModule()], providers: [Orders] });

    const { queue } = app.get(Orders);

    expect(await queue.result(await queue.enqueue(orderOf('a')))).toEqual(receiptOf('a'));
  });
});

test("a component that needs REQUEST fails its job with the run's clear error", async () => {
  class Greeting extends WorkflowRunner.for({ output: String }) {}
  @Injectable({ scope: Scope.REQUEST })
  class Steps {
    constructor(@Inject(REQUEST) private readonly request) {}

    @TwEntrypoint()
    greet(): string {
      return this.request.user;
    }
  }
  const options = { name: uniqueName(), connection: redis.connection, worker: {} };
  const { queue } = await startQueue(Greeting, [Steps], options);

  const error = await errorOf(queue.result(await queue.enqueue()));

  expect(error).toMatchObject({ name: 'WorkflowError', message: expect.stringMatching(/REQUEST/) });
});

describe('starting', () => {
  test('a job can be enqueued in onModuleInit, and runs after every provider has started', async () => {
    const script = new Script();
    @Injectable()
    class Starter {
      constructor(private readonly queue: CheckoutQueue) {}

      onModuleInit() {
        return this.queue.enqueue(orderOf(), { id: 'early' });
      }

      async onApplicationBootstrap() {
        for (let turn = 0; turn < 200; turn++) await this.queue.status('early');
        script.calls.push('started');
      }
    }

    const app = await startApp({
      imports: [queueModule(), shopModule(script)],
      providers: [Starter],
    });

    await app.get(CheckoutQueue).result('early');
    expect(script.calls).toEqual(['started', 'pay', 'receipt']);
  });

  test('an app that fails to start opens no connection', async () => {
    class Broken {
      onApplicationBootstrap() {
        throw new Error('No database.');
      }
    }
    const accepted = async () =>
      /total_connections_received:\d+/.exec(await redis.client.info())![0];
    const before = await accepted();

    const start = startApp({ imports: [queueModule(), shopModule()], providers: [Broken] });

    await expect(start).rejects.toThrow('No database.');
    expect(await accepted()).toBe(before);
  });
});

describe('closing', () => {
  test('active jobs finish before any provider is destroyed, and no other job starts', async () => {
    const script = new Script();
    const paid = deferred();
    script.on.pay = () => paid.promise;
    const resource = (name: string) => ({
      provide: name,
      useValue: { onModuleDestroy: () => script.calls.push(`destroy ${name}`) },
    });
    @Global()
    @Module({ providers: [resource('global')] })
    class GlobalModule {}
    const shop = shopOn(redis);
    const app = await startApp({
      imports: [GlobalModule, shopModule(script), queueModule({ name: shop.name })],
      providers: [resource('root')],
    });
    const queue = app.get(CheckoutQueue);
    const [active, next] = [await queue.enqueue(orderOf()), await queue.enqueue(orderOf())];
    const [result, nextResult] = [queue.result(active), errorOf(queue.result(next))];
    await until(() => script.calls.includes('pay'));

    const closing = watch(app.close());
    await queue.status(active);
    expect(closing.state).toBe('pending');
    paid.resolve();

    await until(() => closing.state === 'resolved');
    expect(script.calls).toEqual(['pay', 'receipt', 'destroy root', 'destroy global']);
    expect(await result).toEqual(receiptOf());
    expect((await nextResult).code).toBe('CLOSED');
    await until(async () => (await connections()) === 1);
    expect((await errorOf(queue.enqueue(orderOf()))).code).toBe('CLOSED');
    const later = await shop.start();
    expect(await later.queue.status(next)).toMatchObject({ state: 'waiting', attempts: 0 });
  });

  test('a request that is being drained can enqueue, and one that waits holds nothing up', async () => {
    const [arrived, draining] = [deferred(), deferred()];
    @Controller()
    class Orders {
      constructor(private readonly queue: CheckoutQueue) {}

      @Get()
      async place() {
        arrived.resolve();
        await draining.promise;
        const id = await this.queue.enqueue(orderOf('a'));
        const { code } = await errorOf(this.queue.result(id));
        return { code, state: (await this.queue.status(id))!.state };
      }

      beforeApplicationShutdown() {
        draining.resolve();
      }
    }
    @Module({ imports: [shopModule(), queueModule()], controllers: [Orders] })
    class AppModule {}
    const app = await NestFactory.create(AppModule, { logger: false });
    await app.listen(0, '127.0.0.1');
    const response = fetch(await app.getUrl(), { headers: { connection: 'close' } });
    await arrived.promise;

    await app.close();

    expect(await (await response).json()).toEqual({ code: 'CLOSED', state: 'waiting' });
  });

  test("a client of the app's own is used, and left open", async () => {
    const client = new Redis(redis.server.url, { maxRetriesPerRequest: null });
    const { app, queue } = await shopOn(redis).start({
      connection: client,
      worker: {},
      checkpoints: true,
    });
    const id = await queue.enqueue(orderOf('a'), { delay: 50 });
    expect(await queue.result(id)).toEqual(receiptOf('a'));

    await app.close();

    await until(async () => (await connections()) === 2);
    expect(await client.quit()).toBe('OK');
  });
});

test('hooks that are called twice, as in a hybrid app, start and stop one worker', async () => {
  const shop = shopOn(redis, { worker: { concurrency: 1 } });
  const { app, queue } = await shop.start();
  const hooks = app as unknown as Record<string, () => Promise<void>>;
  const workers = () => withBullMQ(shop, (other) => other.getWorkersCount());

  await hooks.callInitHook!();
  await hooks.callBootstrapHook!();

  await Promise.all(['a', 'b'].map(async (sku) => queue.result(await queue.enqueue(orderOf(sku)))));
  expect(await workers()).toBe(1);
  await Promise.all([app.close(), app.close()]);
  await hooks.callBootstrapHook!();
  await until(async () => (await workers()) === 0);
});

test('a queue works behind a proxy that wraps its functions, as instrumentation does', async () => {
  const { queue } = await shopOn(redis).start({ worker: {} });
  const wrapped = new Proxy(queue, {
    get: (target, key, self) => (key in target ? target[key].bind(self) : undefined),
  });

  expect(await wrapped.result(await wrapped.enqueue(orderOf('a')))).toEqual(receiptOf('a'));
});
