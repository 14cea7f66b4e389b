// A worker, on the built package. Its script is played by the process that forked it.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { WorkflowQueue, WorkflowQueueModule } from 'nestjs-typed-workflow/bullmq';

const asked = new Map();
let questions = 0;
const script = {
  play: (call, _signal, firstSku) =>
    new Promise((resolve, reject) => {
      asked.set(++questions, { resolve, reject });
      process.send({ question: questions, call, firstSku });
    }),
};

export async function startWorker(runner, component, options) {
  class Jobs extends WorkflowQueue.for(runner) {}
  class AppModule {}
  Module({
    imports: [
      TypedWorkflowModule.forFeature({ runner }),
      WorkflowQueueModule.forFeature({ queue: Jobs, ...options }),
    ],
    providers: [component, { provide: 'script', useValue: script }],
  })(AppModule);

  const log = (message) => console.error(message);
  const logger = { log() {}, warn: log, error: log };
  const app = await NestFactory.createApplicationContext(AppModule, { logger });

  process.on('message', ({ question, error, waitFor }) => {
    if (waitFor) {
      const wait = app.get(Jobs).result(waitFor);
      return wait.catch(({ code }) => log(`result(): ${code}`));
    }
    if (question === undefined) return app.close().then(() => process.disconnect());
    const { resolve, reject } = asked.get(question);
    asked.delete(question);
    return error === undefined ? resolve() : reject(new Error(error));
  });
  process.send({ started: true });
}
