import { Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { setDistance } from './nest-internals.js';
import { shutdownHooksFor, type ShutdownHooks } from './workflow-host.js';

/** Nest stops modules in the order of their distance from the root. A queue's worker is at -1. */
const BEFORE_THE_ROOT = -0.5;

function earlyHooks(app: ModulesContainer): ShutdownHooks {
  for (const module of app.values()) {
    if (module.metatype === EarlyShutdownModule) setDistance(module, BEFORE_THE_ROOT);
  }
  return shutdownHooksFor(app, ({ workflow }) => workflow.waitsForSteps);
}

/**
 * Stops the workflows that have `waitForSteps` before any provider of the app is destroyed. A
 * workflow's own module would be too late: Nest stops it after the module that imports it.
 */
@Module({
  providers: [{ provide: 'early shutdown', useFactory: earlyHooks, inject: [ModulesContainer] }],
})
export class EarlyShutdownModule {}
