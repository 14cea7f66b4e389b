import { type EventHub, now } from '../events/event-hub.js';
import { type Log, logError } from '../support/log.js';
import { messageOf } from '../support/text.js';

export type Operation = 'read' | 'write' | 'delete' | 'lease' | 'refresh';
type Counted = 'cache:hit' | 'cache:stale' | 'cache:miss' | 'cache:refresh';

/** What one workflow's cache tells the world: events, and lines in the log. */
export class Reporter {
  readonly workflow: string;

  constructor(
    private readonly events: EventHub,
    private readonly log: Log,
  ) {
    this.workflow = events.workflow;
  }

  count(type: Counted, count: number): void {
    const { events, workflow } = this;
    if (events.observed && count > 0) events.emit({ type, workflow, time: now(), count });
  }

  failed(operation: Operation, error: unknown): void {
    const { events, workflow } = this;
    if (events.observed)
      events.emit({ type: 'cache:error', workflow, time: now(), operation, error });
  }

  refreshFailed(error: unknown): void {
    this.failed('refresh', error);
    const what = `A background refresh of workflow "${this.workflow}" failed`;
    logError(this.log, `${what}, so the old value stays until its ttl: ${messageOf(error)}`, error);
  }

  /** `predicate` completes 'Workflow "name" …'. */
  warn(predicate: string): void {
    this.log.warn(`Workflow "${this.workflow}" ${predicate}`);
  }

  note(predicate: string): void {
    this.log.log(`Workflow "${this.workflow}" ${predicate}`);
  }
}
