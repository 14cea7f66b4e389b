import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  resultOf,
  Results,
  StepContext,
  token,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from '../../dist/esm/index.js';

/**
 * A module whose workflow is a shape: `needs` has each step's parameters by name, and the last
 * step gives the output. With `isByName`, steps take each other by name and declare no types.
 * `scope` and `input` (its type) go to the component and the workflow.
 */
export function moduleFor(
  { steps, needs, isByName, stepOptions },
  { scope, input = token('input'), controllers, ...settings } = {},
) {
  const names = Object.keys(needs);
  const types = { input, signal: AbortSignal, context: StepContext };
  for (const name of names) types[name] = token(name);

  class Steps {}
  Injectable({ scope })(Steps);
  for (const name of names) {
    Object.defineProperty(Steps.prototype, name, { value: steps[name] });
    if (isByName) {
      const sources = needs[name].map((need) => (need in needs ? need : types[need]));
      sources.forEach((source, index) => TwParam(source)(Steps.prototype, name, index));
      TwEntrypoint()(Steps.prototype, name);
    } else {
      const params = needs[name].map((need) => types[need]);
      TwEntrypoint({ params, returns: types[name], ...stepOptions })(Steps.prototype, name);
    }
  }

  const feature = TypedWorkflowModule.forFeature({
    input,
    output: isByName ? resultOf(Steps, names.at(-1)) : types[names.at(-1)],
    ...settings,
  });
  class BenchModule {}
  Module({ imports: [feature], providers: [Steps], controllers })(BenchModule);
  return BenchModule;
}

export async function runnerOf(module, runner = WorkflowRunner) {
  const app = await NestFactory.createApplicationContext(module, { logger: ['error'] });
  return app.get(runner);
}

/** The runner of a class that has these steps, each taking `Results`. The last gives the output. */
export async function oneClassRunner(steps) {
  const names = Object.keys(steps);
  class Page extends WorkflowRunner.for({ input: token('input'), output: names.at(-1) }) {}
  for (const name of names) {
    Object.defineProperty(Page.prototype, name, { value: steps[name] });
    TwEntrypoint({ params: [Results] })(Page.prototype, name);
  }
  class BenchModule {}
  Module({ imports: [TypedWorkflowModule.forFeature({ runner: Page })], providers: [Page] })(
    BenchModule,
  );
  return runnerOf(BenchModule, Page);
}
