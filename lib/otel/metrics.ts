import type { Meter } from '@opentelemetry/api';
import type { WorkflowEvent } from '../events/workflow-event.js';
import { errorType } from './error-type.js';

// The SDK's default buckets are made for milliseconds.
const SECONDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export function metricsRecorder(meter: Meter): (event: WorkflowEvent) => void {
  const histogram = (name: string, description: string) =>
    meter.createHistogram(name, {
      description,
      unit: 's',
      advice: { explicitBucketBoundaries: SECONDS },
    });
  const counter = (name: string, description: string, unit: string) =>
    meter.createCounter(name, { description, unit });

  const runs = histogram('workflow.run.duration', 'How long runs take.');
  const steps = histogram('workflow.step.duration', 'How long steps take, retries included.');
  const reads = counter('workflow.cache.reads', 'Keys read, by result.', '{key}');
  const refreshes = counter('workflow.cache.refreshes', 'Background refreshes begun.', '{key}');
  const errors = counter('workflow.cache.errors', 'Failed store calls and refreshes.', '{error}');

  return (event) => {
    const workflow = { 'workflow.name': event.workflow };
    switch (event.type) {
      case 'run:end': {
        const failure = event.outcome === 'failure' && { 'error.type': errorType(event.error) };
        return runs.record(event.duration / 1000, { ...workflow, ...failure });
      }
      case 'step:end':
      case 'step:error': {
        const failure = event.type === 'step:error' && { 'error.type': errorType(event.error) };
        return steps.record(event.duration / 1000, {
          ...workflow,
          'workflow.step': event.step,
          ...failure,
        });
      }
      case 'cache:hit':
      case 'cache:stale':
      case 'cache:miss':
        return reads.add(event.count, {
          ...workflow,
          'workflow.cache.result': event.type.slice('cache:'.length),
          ...(event.near && { 'workflow.cache.near': true }),
        });
      case 'cache:refresh':
        return refreshes.add(event.count, workflow);
      case 'cache:error':
        return errors.add(1, { ...workflow, 'workflow.cache.operation': event.operation });
    }
  };
}
