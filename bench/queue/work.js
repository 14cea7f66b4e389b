// One job, done in each contestant's way: three steps that wait, two of them side by side, and
// one that does not.
import { setTimeout } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Queue, Worker } from 'bullmq';
import { WorkflowQueue, WorkflowQueueModule } from '../../dist/esm/bullmq/index.js';
import { TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from '../../dist/esm/index.js';

const WAIT = 10;
// The retention is the library's default, which the bare worker gets too.
const WORKER = { concurrency: 20, removeOnComplete: { age: 86_400, count: 10_000 } };

class Amount {
  constructor(value) {
    this.value = value;
  }
}
class Order extends Amount {}
class Price extends Amount {}
class Shipping extends Amount {}
class Charge extends Amount {}
class Receipt extends Amount {}

class Steps {
  price(order) {
    return setTimeout(WAIT, new Price(order.value * 3));
  }
  shipping(order) {
    return setTimeout(WAIT, new Shipping(order.value % 7));
  }
  charge(price, shipping) {
    return setTimeout(WAIT, new Charge(price.value + shipping.value));
  }
  receipt(charge) {
    return new Receipt(charge.value + 1);
  }
}

export const expected = (order) => order * 3 + (order % 7) + 1;

for (const [method, params, returns] of [
  ['price', [Order], Price],
  ['shipping', [Order], Shipping],
  ['charge', [Price, Shipping], Charge],
  ['receipt', [Charge], Receipt],
]) {
  const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, method);
  TwEntrypoint({ params, returns })(Steps.prototype, method, descriptor);
}

class Checkout extends WorkflowRunner.for({ input: Order, output: Receipt }) {}
class CheckoutQueue extends WorkflowQueue.for(Checkout) {}

function startApp(options) {
  class AppModule {}
  Module({
    imports: [
      TypedWorkflowModule.forFeature({ runner: Checkout }),
      WorkflowQueueModule.forFeature({ queue: CheckoutQueue, redisTimeout: 30_000, ...options }),
    ],
    providers: [Steps],
  })(AppModule);
  return NestFactory.createApplicationContext(AppModule, { logger: ['warn', 'error'] });
}

const bare = {
  startWorker({ name, connection }) {
    const steps = new Steps();
    const checkout = async ({ data: order }) => {
      const [price, shipping] = await Promise.all([steps.price(order), steps.shipping(order)]);
      return steps.receipt(await steps.charge(price, shipping));
    };
    return new Worker(name, checkout, { connection, ...WORKER });
  },
  startProducer({ name, connection }) {
    const queue = new Queue(name, { connection });
    return {
      enqueue: async (order) => (await queue.add('Checkout', new Order(order))).id,
      result: async (id) => (await queue.getJob(id)).returnvalue.value,
      close: () => queue.close(),
    };
  },
};

const ours = (checkpoints) => ({
  startWorker: (place) => startApp({ ...place, worker: WORKER, checkpoints }),
  async startProducer(place) {
    const app = await startApp(place);
    const queue = app.get(CheckoutQueue);
    return {
      enqueue: (order) => queue.enqueue(new Order(order)),
      result: async (id) => (await queue.result(id)).value,
      close: () => app.close(),
    };
  },
});

export const CONTESTANTS = { bare, ours: ours(false), oursWithCheckpoints: ours(true) };
