import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { token, TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from '../../dist/esm/index.js';

/**
 * A module whose workflow is a shape: `needs` has each step's parameters by name, and the last
 * step gives the output. `scope` and `input` (its type) go to the component and the workflow.
 */
export function moduleFor(
  { steps, needs },
  { scope, input = token('input'), controllers, ...settings } = {},
) {
  const names = Object.keys(needs);
  const types = { input, signal: AbortSignal };
  for (const name of names) types[name] = token(name);

  class Steps {}
  Injectable({ scope })(Steps);
  for (const name of names) {
    Object.defineProperty(Steps.prototype, name, { value: steps[name] });
    const params = needs[name].map((need) => types[need]);
    TwEntrypoint({ params, returns: types[name] })(Steps.prototype, name);
  }

  const feature = TypedWorkflowModule.forFeature({
    input,
    output: types[names.at(-1)],
    ...settings,
  });
  class BenchModule {}
  Module({ imports: [feature], providers: [Steps], controllers })(BenchModule);
  return BenchModule;
}

export async function runnerOf(module) {
  const app = await NestFactory.createApplicationContext(module, { logger: ['error'] });
  return app.get(WorkflowRunner);
}
