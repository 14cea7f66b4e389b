import { metrics, trace } from '@opentelemetry/api';
import { workflowOf, type WorkflowRunner } from '../container/workflow-runner.js';
import type { Workflow } from '../container/workflow.js';
import { metricsRecorder } from './metrics.js';
import { Spans } from './spans.js';

const SCOPE = 'nestjs-typed-workflow';

/** Spans and metrics for one runner, such as one from `TwContainerBuilder`. Returns the runner. */
export function traceWorkflow<Runner extends WorkflowRunner>(runner: Runner): Runner {
  instrument(workflowOf(runner));
  return runner;
}

export function instrument({ events }: Workflow): void {
  if (events.tracer) return;
  const spans = new Spans(trace.getTracer(SCOPE));
  const record = metricsRecorder(metrics.getMeter(SCOPE));
  events.tracer = spans;
  events.events$.subscribe((event) => {
    spans.record(event);
    record(event);
  });
}
