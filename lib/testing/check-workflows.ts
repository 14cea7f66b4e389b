import { type DynamicModule, Logger, Module, type Type } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { describePlan, type WorkflowDescription } from '../inspect/description.js';
import { AppCheck } from '../nest/app-check.js';
import { AppView } from '../nest/app-view.js';
import { defineAll } from '../nest/check-app.js';
import { Feature } from '../nest/feature.js';
import { processLogger } from '../nest/nest-internals.js';
import { Registration } from '../nest/registration.js';

@Module({})
class PreviewModule {}

/** Nest has one logger for the process, so `logger: false` would silence all that comes later. */
async function keepingLogger<T>(work: () => Promise<T>): Promise<T> {
  const current = processLogger();
  try {
    return await work();
  } finally {
    if (current) Logger.overrideLogger(current);
  }
}

/**
 * Checks every workflow and queue of an app. It makes no provider, and so needs no database or Redis.
 * Rejects with the `WorkflowGraphError` that start-up would give, else describes each workflow.
 *
 * It cannot see what only a factory knows: the settings of `forRootAsync` and `forFeatureAsync`,
 * and the class of a component that `useFactory` provides under some other token. Nor does it
 * check a queue's address.
 */
export async function checkWorkflows(root: Type | DynamicModule): Promise<WorkflowDescription[]> {
  const preview = await keepingLogger(() =>
    NestFactory.createApplicationContext(
      { module: PreviewModule, imports: [root] },
      { preview: true, abortOnError: false, logger: false },
    ),
  );
  try {
    const modules = preview.get(ModulesContainer);
    const app = AppView.of(modules, true);
    const features = app.modules
      .filter(({ providers }) => providers.has(Registration))
      .map((module) => new Feature(app, module))
      .sort((a, b) => a.id - b.id);
    for (const feature of features) feature.withdrawRunnerIfListed();
    const runners = features.map(({ runner }) => runner);
    const others = app.modules.flatMap(
      ({ providers }) =>
        (providers.get(AppCheck)?.instance as AppCheck | undefined)?.problemsIn(runners) ?? [],
    );
    return defineAll(features, features, others).map(({ plan, settings, warnings }) =>
      describePlan(plan, settings, warnings),
    );
  } finally {
    await preview.close();
  }
}
