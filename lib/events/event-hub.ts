import { performance } from 'node:perf_hooks';
import type { Observable, Subscriber } from 'rxjs';
import { type Log, logError } from '../support/log.js';
import { messageOf } from '../support/text.js';
import { Throttle } from '../support/throttle.js';
import { GuardedObservable } from './guarded-observable.js';
import type { WorkflowEvent } from './workflow-event.js';

export interface TracedUndo {
  readonly workflow: string;
  readonly runId: number;
  readonly step: string;
  readonly item?: number;
  readonly jobId?: string;
}

/** The spans of one run. Unlike a subscriber, it can decide which context a step runs in. */
export interface RunTracer {
  /** Gets each event of the run, before the subscribers do. */
  record(event: WorkflowEvent): void;
  /** Calls a step inside the span that its `step:start` event opened. */
  inStep<T>(step: string, call: () => T): T;
  /** Calls an undo, with all its attempts, inside a span of its own. Its run may have ended. */
  inUndo(undo: TracedUndo, call: () => Promise<void>): Promise<void>;
}

export interface Tracer {
  forRun(): RunTracer;
  /** Captures the current trace parent, and nothing else, for work in a clean async context. */
  carryParent(): <T>(work: () => T) => T;
}

const { timeOrigin } = performance;

export function now(): number {
  return timeOrigin + performance.now();
}

/** One workflow's events. Check `observed` before making one, since most workflows have no subscriber. */
export class EventHub {
  readonly events$: Observable<WorkflowEvent>;
  observed = false;
  tracer: Tracer | undefined = undefined;
  // The array is replaced and never changed, so a handler may unsubscribe during `emit`.
  private subscribers: readonly Subscriber<WorkflowEvent>[] = [];
  private closed = false;
  private readonly throttle = new Throttle();

  constructor(
    readonly workflow: string,
    private readonly log: Log,
  ) {
    this.events$ = new GuardedObservable<WorkflowEvent>(
      (error) => this.reportOnce(error),
      (subscriber) => {
        if (this.closed) subscriber.complete();
        this.setSubscribers([...this.subscribers, subscriber]);
        return () => this.setSubscribers(this.subscribers.filter((other) => other !== subscriber));
      },
    );
  }

  emit(event: WorkflowEvent, tracer?: RunTracer): void {
    try {
      tracer?.record(event);
    } catch (error) {
      this.reportOnce(error);
    }
    for (const subscriber of this.subscribers) {
      try {
        subscriber.next(event);
      } catch (error) {
        // A subscriber's teardown has thrown. RxJS passes that on to whoever emitted the event.
        this.reportOnce(error);
      }
    }
  }

  close(): void {
    this.closed = true;
    for (const subscriber of this.subscribers) {
      try {
        subscriber.complete();
      } catch (error) {
        this.reportOnce(error);
      }
    }
  }

  private setSubscribers(subscribers: readonly Subscriber<WorkflowEvent>[]): void {
    this.subscribers = subscribers;
    this.observed = subscribers.length > 0;
  }

  private reportOnce(error: unknown): void {
    if (!this.throttle.allows('a listener failed')) return;
    const what = `A subscriber to the events of workflow "${this.workflow}" failed`;
    logError(this.log, `${what}: ${messageOf(error)}. Further failures are not logged.`, error);
  }
}
