import { QueueEvents } from 'bullmq';
import { WorkflowError } from '../model/errors.js';
import { watchSignal } from '../support/cancellation.js';
import { ignore } from '../support/maybe-async.js';
import { queueClosed } from './errors.js';
import type { QueueParts } from './queue-parts.js';
import type { Outcome, Outcomes } from './redis/job-records.js';
import { Connections } from './redis/connections.js';

const POLL_INTERVAL = 1_000;
const JOBS_PER_READ = 500;

interface Waiter {
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

/**
 * The calls of `result()` that wait for their jobs to end. BullMQ's events wake them, over one
 * connection that is open only while somebody waits. Redis may trim an event before it is read, so
 * the jobs are polled as well.
 */
export class Waiters {
  private readonly byJob = new Map<string, Set<Waiter>>();
  /** The jobs that the last poll did not find. */
  private missing = new Set<string>();
  private stopListening: (() => Promise<void>) | undefined = undefined;
  private isPolling = false;
  private isClosed = false;

  constructor(
    private readonly parts: QueueParts,
    private readonly read: (jobIds: string[]) => Promise<Outcomes>,
  ) {}

  outcomeOf(jobId: string, signal: AbortSignal | undefined): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const waiters = this.byJob.get(jobId) ?? new Set();
      const leave = () => {
        stopWatching?.();
        if (waiters.delete(waiter) && waiters.size === 0) this.byJob.delete(jobId);
      };
      const waiter: Waiter = {
        resolve: (outcome) => (leave(), resolve(outcome)),
        reject: (error) => (leave(), reject(error)),
      };
      const stopWatching = signal && watchSignal(signal, (reason) => waiter.reject(reason));
      this.byJob.set(jobId, waiters.add(waiter));
      this.readFirst(jobId, waiter).catch((error) => waiter.reject(error));
    });
  }

  /** Reads the jobs once more. From now on, a wait for a job that has not ended rejects. */
  async close(): Promise<void> {
    this.isClosed = true;
    const waiters = [...this.byJob.values()].flatMap((each) => [...each]);
    await this.readAll().catch(ignore);
    for (const waiter of waiters) waiter.reject(queueClosed(this.parts.options.name));
    await this.stopListening?.();
  }

  private async readFirst(jobId: string, waiter: Waiter): Promise<void> {
    const { found, lastEventId } = await this.read([jobId]);
    const [outcome] = found;
    if (outcome === 'missing') throw this.notFound();
    if (outcome !== 'pending') return waiter.resolve(outcome!);
    if (this.isClosed) throw queueClosed(this.parts.options.name);
    if (this.byJob.has(jobId)) this.stopListening ??= this.listen(lastEventId);
  }

  private listen(lastEventId: string): () => Promise<void> {
    let events!: QueueEvents;
    const connections = new Connections(this.parts, (options) => {
      events = new QueueEvents(this.parts.options.name, { ...options, lastEventId });
      return this.wakeOn(events);
    });
    const timer = setInterval(() => void this.poll().catch(ignore), POLL_INTERVAL);
    return () => {
      this.stopListening = undefined;
      clearInterval(timer);
      events.close().catch(ignore);
      return connections.disconnect();
    };
  }

  private wakeOn(events: QueueEvents): QueueEvents {
    events.on('completed', ({ jobId, returnvalue }) =>
      this.onEvent(jobId, () => ({ state: 'completed', stored: JSON.stringify(returnvalue) })),
    );
    events.on('failed', ({ jobId, failedReason }) =>
      this.onEvent(jobId, () => ({ state: 'failed', stored: failedReason })),
    );
    return events.on('progress', ({ jobId }) => this.onEvent(jobId));
  }

  /**
   * An event may be about an earlier job with the same id, so the job itself is read. The outcome in
   * the event is used only if the job has been removed already.
   */
  private onEvent(jobId: string, inEvent?: () => Outcome): void {
    if (!this.byJob.has(jobId)) return;
    this.read([jobId]).then(({ found: [found] }) => {
      const outcome = found === 'missing' ? inEvent?.() : found;
      if (outcome && outcome !== 'pending') this.end(jobId, outcome);
    }, ignore);
  }

  private async poll(): Promise<void> {
    if (this.byJob.size === 0) return this.stopListening?.();
    if (this.isPolling) return;
    this.isPolling = true;
    try {
      const missing = await this.readAll();
      // A job may be removed as soon as it ends. Its event gets until the next poll to arrive.
      for (const jobId of missing) {
        if (!this.missing.has(jobId)) continue;
        for (const waiter of this.byJob.get(jobId) ?? []) waiter.reject(this.notFound());
      }
      this.missing = missing;
    } finally {
      this.isPolling = false;
    }
  }

  /** Ends the waits for jobs that have ended, and gives back the jobs that are gone. */
  private async readAll(): Promise<Set<string>> {
    const missing = new Set<string>();
    const all = [...this.byJob.keys()];
    for (let from = 0; from < all.length; from += JOBS_PER_READ) {
      const jobIds = all.slice(from, from + JOBS_PER_READ);
      (await this.read(jobIds)).found.forEach((outcome, i) => {
        if (outcome === 'missing') missing.add(jobIds[i]!);
        else if (outcome !== 'pending') this.end(jobIds[i]!, outcome);
      });
    }
    return missing;
  }

  private end(jobId: string, outcome: Outcome): void {
    for (const waiter of this.byJob.get(jobId) ?? []) waiter.resolve(outcome);
  }

  private notFound(): WorkflowError {
    const { name, idScope } = this.parts.options;
    const where = idScope ? ` in the caller's "idScope"` : '';
    return new WorkflowError(
      'JOB_NOT_FOUND',
      `Queue "${name}" has no job with this id${where}. It was never enqueued, or ` +
        'has been removed: "removeOnComplete" and "removeOnFail" say how long jobs are kept.',
    );
  }
}
