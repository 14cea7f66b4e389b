import { metrics, trace } from '@opentelemetry/api';
import { workflowOf, type WorkflowRunner } from '../container/workflow-runner.js';
import type { Workflow } from '../container/workflow.js';
import { metricsRecorder } from './metrics.js';
import { tracerOf } from './spans.js';

const SCOPE = 'nestjs-typed-workflow';

/** Spans and metrics for one runner, such as one from `TwContainerBuilder`. Returns the runner. */
export function traceWorkflow<Runner extends WorkflowRunner>(runner: Runner): Runner {
  instrument(workflowOf(runner));
  return runner;
}

export function instrument({ events }: Workflow): void {
  if (events.tracer) return;
  events.tracer = tracerOf(trace.getTracer(SCOPE));
  events.events$.subscribe(metricsRecorder(metrics.getMeter(SCOPE)));
}
