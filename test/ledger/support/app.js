// The app of a drawn graph. Plain JavaScript, so that child processes can load it too.
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OUTERMOST, workflowsOf } from './workflows.js';

/** `options` are the queue's. `ask` reaches the gateway, and `log` gets warnings and errors. */
export async function startApp(graph, options, { library, ask, log }) {
  const { TypedWorkflowModule, WorkflowQueue, WorkflowQueueModule, WorkflowRunner } = library;
  const runners = new Map();
  const imports = [];
  const providers = [];
  const host = { ask, runnerOf: (name) => app.get(runners.get(name)) };
  for (const { Steps, isPerRun, input, output, ...settings } of workflowsOf(graph, library, host)) {
    class Runner extends WorkflowRunner.for({ input, output }) {}
    runners.set(settings.name, Runner);
    Injectable({ scope: isPerRun ? Scope.REQUEST : Scope.DEFAULT })(Steps);
    providers.push(Steps);
    imports.push(TypedWorkflowModule.forFeature({ runner: Runner, include: [Steps], ...settings }));
  }
  class Jobs extends WorkflowQueue.for(runners.get(OUTERMOST)) {}
  imports.push(WorkflowQueueModule.forFeature({ queue: Jobs, ...options }));
  class AppModule {}
  Module({ imports, providers })(AppModule);

  const at = (level) => (message) => log({ level, message: String(message) });
  const logger = { log() {}, warn: at('warn'), error: at('error') };
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger,
    abortOnError: false,
  });
  return { queue: app.get(Jobs), close: () => app.close() };
}
