import {
  context,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanStatusCode,
  trace,
  type Tracer as OtelTracer,
} from '@opentelemetry/api';
import type { TracedUndo, Tracer } from '../events/event-hub.js';
import type { WorkflowEvent } from '../events/workflow-event.js';
import { boundedMap } from '../support/bounded-map.js';
import { ignore } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import { errorType } from './error-type.js';

type RunEvent = Extract<WorkflowEvent, { runId: number }>;

interface RunSpans {
  readonly span: Span;
  /** The steps that are running, which can outlast a run that failed. */
  readonly steps: Map<string, Span>;
  hasEnded: boolean;
}

/** A span per run, with one per step inside it. Events are emitted in the run's async context. */
export class Spans implements Tracer {
  private readonly runs = new Map<number, RunSpans>();
  /** By run id. An undo can come after its run's end: for a late success, or from an outer run. */
  private readonly endedRuns = boundedMap<SpanContext>(1_000);

  constructor(private readonly tracer: OtelTracer) {}

  inStep<T>(runId: number, step: string, call: () => T): T {
    const span = this.runs.get(runId)?.steps.get(step);
    return span ? context.with(trace.setSpan(context.active(), span), call) : call();
  }

  inUndo(undo: TracedUndo, call: () => Promise<void>): Promise<void> {
    const { runId, step, item } = undo;
    const run = this.runs.get(runId)?.span.spanContext() ?? this.endedRuns.get(String(runId));
    const parent = run ? trace.setSpanContext(context.active(), run) : context.active();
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

  carryParent(): <T>(work: () => T) => T {
    // Not the whole context, whose baggage may name a tenant.
    const parent = trace.getSpanContext(context.active());
    return (work) =>
      parent ? context.with(trace.setSpanContext(ROOT_CONTEXT, parent), work) : work();
  }

  record(event: WorkflowEvent): void {
    if (event.type === 'run:start') {
      const attributes = { ...attributesOf(event), 'workflow.trigger': event.trigger };
      const span = this.tracer.startSpan(event.workflow, { attributes });
      this.runs.set(event.runId, { span, steps: new Map(), hasEnded: false });
    } else if ('runId' in event) {
      const run = this.runs.get(event.runId);
      if (run) this.recordIn(run, event);
      if (!run?.hasEnded || run.steps.size > 0) return;
      this.runs.delete(event.runId);
      this.endedRuns.set(String(event.runId), run.span.spanContext());
    }
  }

  private recordIn(run: RunSpans, event: RunEvent): void {
    switch (event.type) {
      case 'run:end':
        run.hasEnded = true;
        return end(run.span, event.outcome === 'failure', event.error);
      case 'step:start': {
        const attributes = { ...attributesOf(event), 'workflow.step': event.step };
        const parent = trace.setSpan(context.active(), run.span);
        return void run.steps.set(
          event.step,
          this.tracer.startSpan(event.step, { attributes }, parent),
        );
      }
      case 'step:end':
      case 'step:error': {
        const span = run.steps.get(event.step);
        // A restored step has none, and fails if its checkpoint is damaged.
        if (!span) return;
        run.steps.delete(event.step);
        if (event.type === 'step:end' && event.fallback) {
          span.addEvent('fallback', { 'error.type': errorType(event.error) });
        }
        return end(span, event.type === 'step:error', event.error);
      }
      case 'step:retry':
        return void run.steps.get(event.step)?.addEvent('retry', {
          'workflow.attempt': event.attempt,
          'error.type': errorType(event.error),
        });
      case 'step:skip':
        return void run.span.addEvent('skip', {
          'workflow.step': event.step,
          'workflow.skip.cause': event.cause,
        });
      case 'step:restore':
        return void run.span.addEvent('restore', { 'workflow.step': event.step });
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
