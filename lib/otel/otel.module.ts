import { Inject, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { workflowHostsOf } from '../nest/workflow-host.js';
import { instrument } from './trace-workflow.js';

/**
 * Import it once, anywhere, for spans and metrics of every workflow in the app.
 * They go to the global OpenTelemetry providers, so start the SDK before the app.
 */
@Module({})
export class WorkflowOtelModule {
  constructor(@Inject(ModulesContainer) app: ModulesContainer) {
    workflowHostsOf(app).subscribe(({ workflow }) => instrument(workflow));
  }
}
