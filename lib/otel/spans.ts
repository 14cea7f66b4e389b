import {
  context,
  ROOT_CONTEXT,
  type Span,
  SpanStatusCode,
  trace,
  type Tracer as OtelTracer,
} from '@opentelemetry/api';
import type { RunTracer, TracedUndo, Tracer } from '../events/event-hub.js';
import type { WorkflowEvent } from '../events/workflow-event.js';
import { ignore } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import { errorType } from './error-type.js';

export function tracerOf(tracer: OtelTracer): Tracer {
  return { forRun: () => new RunSpans(tracer), carryParent };
}

function carryParent(): <T>(work: () => T) => T {
  // Only the span is carried, since the baggage of the whole context may name a tenant.
  const parent = trace.getSpanContext(context.active());
  return (work) =>
    parent ? context.with(trace.setSpanContext(ROOT_CONTEXT, parent), work) : work();
}

/** A span for one run, with one for each step inside it. Events come in the run's async context. */
class RunSpans implements RunTracer {
  /** An undo of what an earlier attempt of a job did may have no run, and so no such span. */
  private span: Span | undefined = undefined;
  /** The steps that are running, which can outlast a run that failed. */
  private readonly steps = new Map<string, Span>();

  constructor(private readonly tracer: OtelTracer) {}

  inStep<T>(step: string, call: () => T): T {
    const span = this.steps.get(step);
    return span ? context.with(trace.setSpan(context.active(), span), call) : call();
  }

  inUndo(undo: TracedUndo, call: () => Promise<void>): Promise<void> {
    const { step, item } = undo;
    const parent = this.span ? trace.setSpan(context.active(), this.span) : context.active();
    const attributes = {
      ...attributesOf(undo),
      'workflow.step': step,
      ...(item !== undefined && { 'workflow.item': item }),
    };
    const span = this.tracer.startSpan(`${step} undo`, { attributes }, parent);
    const outcome = context.with(trace.setSpan(parent, span), call);
    outcome
      .then(
        () => span.end(),
        (error) => end(span, true, error),
      )
      .catch(ignore);
    return outcome;
  }

  record(event: WorkflowEvent): void {
    switch (event.type) {
      case 'run:start': {
        const attributes = { ...attributesOf(event), 'workflow.trigger': event.trigger };
        return void (this.span = this.tracer.startSpan(event.workflow, { attributes }));
      }
      case 'run:end':
        return end(this.span!, event.outcome === 'failure', event.error);
      case 'step:start': {
        const attributes = { ...attributesOf(event), 'workflow.step': event.step };
        const parent = trace.setSpan(context.active(), this.span!);
        return void this.steps.set(
          event.step,
          this.tracer.startSpan(event.step, { attributes }, parent),
        );
      }
      case 'step:end':
      case 'step:error': {
        const span = this.steps.get(event.step);
        // A step that was restored from a checkpoint has no span, but it can still fail.
        if (!span) return;
        this.steps.delete(event.step);
        if (event.type === 'step:end' && event.fallback) {
          span.addEvent('fallback', { 'error.type': errorType(event.error) });
        }
        return end(span, event.type === 'step:error', event.error);
      }
      case 'step:retry':
        return void this.steps.get(event.step)?.addEvent('retry', {
          'workflow.attempt': event.attempt,
          'error.type': errorType(event.error),
        });
      case 'step:skip':
        return void this.span!.addEvent('skip', {
          'workflow.step': event.step,
          'workflow.skip.cause': event.cause,
        });
      case 'step:restore':
        return void this.span!.addEvent('restore', { 'workflow.step': event.step });
    }
  }
}

function attributesOf({ workflow, jobId }: { workflow: string; jobId?: string }) {
  return { 'workflow.name': workflow, ...(jobId !== undefined && { 'workflow.job.id': jobId }) };
}

function end(span: Span, hasFailed: boolean, error: unknown): void {
  if (hasFailed) {
    span.setAttribute('error.type', errorType(error));
    span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
    const { stack } = (error ?? {}) as Partial<Error>;
    span.recordException({ name: errorType(error), message: messageOf(error), stack });
  }
  span.end();
}
