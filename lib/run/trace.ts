import { type EventHub, now, type RunTracer } from '../events/event-hub.js';
import type { Trigger, WorkflowEvent } from '../events/workflow-event.js';
import type { Plan, PlannedStep } from '../graph/plan.js';
import type { Failure } from './failure.js';
import type { Gate } from './gates.js';
import type { JobHooks } from './job.js';
import type { Journal } from './checkpoints/journal.js';

interface Retry {
  item: number | undefined;
  attempt: number;
  delay: number;
  error: unknown;
}

interface TracedRun {
  readonly plan: Plan;
  readonly runId: number;
  readonly job: JobHooks | undefined;
  readonly journal: Journal | undefined;
}

/** Turns what happens in one run into events. A run that nobody watches has none. */
export class Trace {
  private readonly runId: number;
  private readonly jobId: string | undefined;
  private readonly journal: Journal | undefined;
  private readonly workflow: string;
  /** It lives here, so that its spans are freed with the run, even one whose step never ends. */
  private readonly tracer: RunTracer | undefined;
  private readonly startedAt = now();
  private readonly stepStartedAt: number[] = [];
  private failed: Set<number> | undefined = undefined;
  private fallbacks: Map<PlannedStep, unknown> | undefined = undefined;

  constructor(
    run: TracedRun,
    private readonly hub: EventHub,
  ) {
    this.workflow = run.plan.name;
    this.runId = run.runId;
    this.jobId = run.job?.id;
    this.journal = run.journal;
    this.tracer = hub.tracer?.forRun();
  }

  get hasSpans(): boolean {
    return this.tracer !== undefined;
  }

  runStarted(trigger: Trigger): void {
    const { workflow, runId } = this;
    this.emit({ type: 'run:start', workflow, runId, time: this.startedAt, trigger });
  }

  runEnded(failure: Failure | undefined): void {
    const { workflow, runId } = this;
    this.emit({ type: 'run:end', workflow, runId, ...ending(this.startedAt, failure) });
  }

  stepStarted(planned: PlannedStep): void {
    const { workflow, runId } = this;
    const time = (this.stepStartedAt[planned.index] = now());
    const type = this.journal?.isRestored(planned) ? 'step:restore' : 'step:start';
    this.emit({ type, workflow, runId, step: planned.name, time });
  }

  inStep<T>({ name }: PlannedStep, work: () => T): T {
    return this.tracer ? this.tracer.inStep(name, work) : work();
  }

  inUndo(planned: PlannedStep, item: number | undefined, work: () => Promise<void>): Promise<void> {
    const undo = { ...this.about(planned, item), jobId: this.jobId };
    return this.tracer?.inUndo(undo, work) ?? work();
  }

  stepEnded(planned: PlannedStep): void {
    if (this.journal?.isRestored(planned) || this.failed?.has(planned.index)) return;
    const { workflow, runId } = this;
    const step = planned.name;
    const time = now();
    const duration = time - this.stepStartedAt[planned.index]!;
    const fallback = this.fallbacks?.has(planned) ?? false;
    const event = { type: 'step:end', workflow, runId, step, time, duration, fallback } as const;
    this.emit(fallback ? { ...event, error: this.fallbacks!.get(planned) } : event);
  }

  /** Under `each`, only a step's first failure is reported. */
  stepFailed({ index, name: step }: PlannedStep, error: unknown, isSettled = false): void {
    if (this.failed?.has(index)) return;
    (this.failed ??= new Set()).add(index);
    const { workflow, runId } = this;
    const time = now();
    const duration = time - this.stepStartedAt[index]!;
    const event = { type: 'step:error', workflow, runId, step, time, duration, error } as const;
    this.emit(isSettled ? { ...event, settled: true as const } : event);
  }

  skipped(planned: PlannedStep, { skip }: Gate): void {
    this.emit({ type: 'step:skip', ...this.about(planned), time: now(), ...skip });
  }

  retrying(planned: PlannedStep, { item, ...retry }: Retry): void {
    this.emit({ type: 'step:retry', ...this.about(planned, item), time: now(), ...retry });
  }

  fellBack(planned: PlannedStep, error: unknown): void {
    (this.fallbacks ??= new Map()).set(planned, error);
  }

  compensated(planned: PlannedStep, item: number | undefined, since: number, failure?: Failure) {
    this.emit({ type: 'step:compensate', ...this.about(planned, item), ...ending(since, failure) });
  }

  private about({ name: step }: PlannedStep, item?: number) {
    return {
      workflow: this.workflow,
      runId: this.runId,
      step,
      ...(item !== undefined && { item }),
    };
  }

  private emit(event: WorkflowEvent): void {
    if (this.jobId !== undefined) Object.assign(event, { jobId: this.jobId });
    this.hub.emit(event, this.tracer);
  }
}

function ending(startedAt: number, failure: Failure | undefined) {
  const time = now();
  const duration = time - startedAt;
  return failure
    ? ({ time, duration, outcome: 'failure', error: failure.error } as const)
    : ({ time, duration, outcome: 'success' } as const);
}
