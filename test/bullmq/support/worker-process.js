// A worker of the shop, on the built package. Its script is played by the process that forked it.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';
import { Checkout, Shop } from './shop-workflow.js';

const asked = new Map();
let questions = 0;
const script = {
  play: (call, _signal, firstSku) =>
    new Promise((resolve, reject) => {
      asked.set(++questions, { resolve, reject });
      process.send({ question: questions, call, firstSku });
    }),
};

class CheckoutQueue extends WorkflowQueue.for(Checkout) {}
class AppModule {}
Module({
  imports: [
    TypedWorkflowModule.forFeature({ runner: Checkout }),
    WorkflowQueueModule.forFeature({ queue: CheckoutQueue, ...JSON.parse(process.argv[2]) }),
  ],
  providers: [Shop, { provide: 'script', useValue: script }],
})(AppModule);

const log = (message) => console.error(message);
const logger = { log() {}, warn: log, error: log };
const app = await NestFactory.createApplicationContext(AppModule, { logger });

process.on('message', ({ question, error, waitFor }) => {
  if (waitFor) {
    const wait = app.get(CheckoutQueue).result(waitFor);
    return wait.catch(({ code }) => log(`result(): ${code}`));
  }
  if (question === undefined) return app.close().then(() => process.disconnect());
  const { resolve, reject } = asked.get(question);
  asked.delete(question);
  return error === undefined ? resolve() : reject(new Error(error));
});
process.send({ started: true });
