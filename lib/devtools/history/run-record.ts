import type { Trigger, WorkflowEvent } from '../../events/workflow-event.js';
import { WorkflowError } from '../../model/errors.js';
import { messageOf } from '../../support/text.js';

const RETRIES_KEPT = 5;

export type RunEvent = Extract<WorkflowEvent, { runId: number }>;
type EventOf<Type> = Extract<WorkflowEvent, { type: Type }>;

/** A point in a run. `order` tells which of two came first, where the clock cannot. */
export interface Timestamp {
  /** Milliseconds since the run began. */
  readonly at: number;
  readonly order: number;
}

export interface Retry {
  readonly at: number;
  readonly attempt: number;
  readonly delay: number;
  readonly item: number | undefined;
  readonly error: ErrorSummary;
}

/** All the undoing of one step: under `each`, there is one call per item. */
export interface Undo {
  readonly from: number;
  to: number;
  calls: number;
  failures: number;
  firstError?: ErrorSummary;
}

export interface StepRecord {
  state: 'running' | 'done' | 'fallback' | 'failed' | 'aborted' | 'skipped' | 'restored';
  readonly start: Timestamp;
  end?: Timestamp;
  error?: ErrorSummary;
  skip?: Pick<EventOf<'step:skip'>, 'cause' | 'reason' | 'expected'>;
  /** Whether its takers got its failure through `settled`, so that the run went on. */
  isSettled?: boolean;
  retries?: { count: number; readonly first: Retry[] };
  undo?: Undo;
}

/** Whether the step was called in this run. */
export function hasRun({ state }: StepRecord): boolean {
  return state !== 'skipped' && state !== 'restored';
}

/** What happened in one run, in a fixed amount of memory per step. */
export class RunRecord {
  readonly id: number;
  readonly trigger: Trigger;
  readonly jobId: string | undefined;
  readonly startedAt: number;
  /** By name, in the order in which they started or were skipped. */
  readonly steps = new Map<string, StepRecord>();
  state: 'running' | 'done' | 'failed' = 'running';
  end: Timestamp | undefined = undefined;
  error: ErrorSummary | undefined = undefined;
  private timestamps = 0;

  constructor({ runId, trigger, jobId, time }: EventOf<'run:start'>) {
    this.id = runId;
    this.trigger = trigger;
    this.jobId = jobId && copyOf(jobId, LONGEST_NAME);
    this.startedAt = time;
  }

  /** Takes step events after the end too: a failed run does not wait for its running steps. */
  add(event: Exclude<RunEvent, { type: 'run:start' }>): void {
    const timestamp = { at: event.time - this.startedAt, order: this.timestamps++ };
    if (event.type === 'run:end') {
      this.end = timestamp;
      this.state = event.outcome === 'success' ? 'done' : 'failed';
      this.error = event.outcome === 'success' ? undefined : summaryOf(event.error);
      return;
    }

    // A step that finished in an earlier attempt of a queued job is restored, or undone, with no start.
    const step = this.steps.get(event.step) ?? {
      state: 'restored',
      start: timestamp,
      end: timestamp,
    };
    this.steps.set(event.step, step);
    switch (event.type) {
      case 'step:start':
        step.state = 'running';
        step.end = undefined;
        return;
      case 'step:restore':
        return;
      case 'step:skip':
        step.state = 'skipped';
        step.skip = { cause: event.cause, reason: event.reason, expected: event.expected };
        return;
      case 'step:end':
        step.state = event.fallback ? 'fallback' : 'done';
        step.end = timestamp;
        if (event.fallback) step.error = summaryOf(event.error);
        return;
      case 'step:error':
        step.error = summaryOf(event.error);
        step.state = !event.settled && this.isAbort(step.error) ? 'aborted' : 'failed';
        step.end = timestamp;
        step.isSettled = event.settled;
        if (!event.settled) this.error ??= step.error;
        return;
      case 'step:retry':
        return addRetry(step, event, timestamp.at);
      case 'step:compensate':
        return addUndo(step, event, timestamp.at);
    }
  }

  /** Whether a step only gave up because the run had failed already. */
  private isAbort({ name, message }: ErrorSummary): boolean {
    const { error } = this;
    return !!error && (name === 'AbortError' || (name === error.name && message === error.message));
  }
}

function addRetry(step: StepRecord, event: EventOf<'step:retry'>, at: number): void {
  const retries = (step.retries ??= { count: 0, first: [] });
  if (++retries.count > RETRIES_KEPT) return;
  const { attempt, delay, item, error } = event;
  retries.first.push({ at, attempt, delay, item, error: summaryOf(error) });
}

function addUndo(step: StepRecord, event: EventOf<'step:compensate'>, at: number): void {
  const undo = (step.undo ??= { from: at - event.duration, to: at, calls: 0, failures: 0 });
  undo.to = at;
  undo.calls++;
  if (event.outcome === 'success') return;
  undo.failures++;
  undo.firstError ??= summaryOf(event.error);
}

const LONGEST_NAME = 80;
const LONGEST_MESSAGE = 500;

/** What is kept of an error. The error itself could hold on to a request, or anything else. */
export interface ErrorSummary {
  readonly name: string;
  readonly message: string;
}

function summaryOf(error: unknown): ErrorSummary {
  try {
    const name = error instanceof WorkflowError ? error.code : (error as Error | undefined)?.name;
    return {
      name: typeof name === 'string' ? copyOf(name, LONGEST_NAME) : 'Error',
      message: copyOf(messageOf(error), LONGEST_MESSAGE),
    };
  } catch {
    return { name: 'Error', message: 'Its message cannot be read.' };
  }
}

// V8 keeps the whole string in memory behind a slice of it, so the text is copied.
function copyOf(text: string, longest: number): string {
  return Buffer.from(text.length > longest ? `${text.slice(0, longest)}…` : text).toString();
}
