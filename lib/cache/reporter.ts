import { type EventHub, now } from '../events/event-hub.js';
import { type Log, logError } from '../support/log.js';
import { messageOf } from '../support/text.js';
import { Throttle } from '../support/throttle.js';

export type Operation = 'read' | 'write' | 'delete' | 'lease' | 'refresh';
type Counted = 'cache:hit' | 'cache:stale' | 'cache:miss' | 'cache:refresh';

interface Served {
  readonly isNear?: true;
}

/** What one workflow's cache tells the world: events, and lines in the log. */
export class Reporter {
  readonly workflow: string;
  private readonly throttle = new Throttle();

  constructor(
    private readonly events: EventHub,
    private readonly log: Log,
  ) {
    this.workflow = events.workflow;
  }

  count(type: Counted, count: number, near = false): void {
    const { events, workflow } = this;
    if (!events.observed || count === 0) return;
    events.emit({ type, workflow, time: now(), count, ...(near && { near }) });
  }

  /** Counts the entries of one read, those from the near cache apart. */
  served(fresh: readonly Served[], stale: readonly { readonly stale?: Served }[]): void {
    if (!this.events.observed) return;
    const countAll = (type: Counted, entries: readonly (Served | undefined)[]) => {
      const near = entries.filter((entry) => entry?.isNear).length;
      this.count(type, near, true);
      this.count(type, entries.length - near);
    };
    countAll('cache:hit', fresh);
    countAll(
      'cache:stale',
      stale.map((one) => one.stale),
    );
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

  /** Warns of each topic once, or once in `interval` milliseconds. */
  warnOnce(topic: string, predicate: string, interval = Infinity): void {
    if (this.throttle.allows(topic, interval)) this.warn(predicate);
  }

  note(predicate: string): void {
    this.log.log(`Workflow "${this.workflow}" ${predicate}`);
  }
}
