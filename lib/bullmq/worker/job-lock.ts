import { setImmediate } from 'node:timers/promises';
import type { Job } from 'bullmq';
import { WorkflowError } from '../../model/errors.js';
import { Cancellation } from '../../support/cancellation.js';
import { ignore } from '../../support/maybe-async.js';
import type { Fields } from '../redis/fields.js';
import type { JobRecords, LockState } from '../redis/job-records.js';

/**
 * One attempt's right to write to its job. Once that is in doubt it is given up for good, and the
 * attempt ends as though its worker had died: another worker may have the job by now.
 */
export class JobLock {
  /** Aborts when the lock is given up. */
  readonly lost = new Cancellation();
  private isReleased = false;
  private lastRequest: Promise<unknown> | undefined = undefined;

  constructor(
    private readonly records: JobRecords,
    private readonly job: Job,
    private readonly token: string,
    private readonly onCancel: () => void,
  ) {}

  /** Whether the attempt is still going on, and has no reason to doubt that it has the job. */
  get isHeld(): boolean {
    return !this.isReleased && !this.lost.aborted;
  }

  read(): Promise<Fields> {
    return this.request(() => this.records.fields(this.job.id!));
  }

  readGraph(fingerprint: string): Promise<string | null> {
    return this.request(() => this.records.readGraph(fingerprint));
  }

  /** Without fields, it only learns whether the lock has been lost or the job has been cancelled. */
  write(fields: Fields = {}, removed?: readonly string[]): Promise<void> {
    const { records, job, token } = this;
    const sent = this.request(() => records.write(job.id!, token, fields, removed));
    return sent.then((state) => this.note(state));
  }

  /** Writes progress. Losing that does no harm, so a failure does not give up the lock. */
  async report(fields: Fields): Promise<void> {
    this.note(await this.records.write(this.job.id!, this.token, fields));
  }

  /**
   * Lets the attempt end once the latest write is sent, which is at the end of this turn of the
   * event loop. BullMQ's completion of the job then follows it on the same connection.
   */
  skipReply(written: Promise<void>): void {
    written.catch(ignore);
    this.lastRequest = setImmediate();
  }

  /** Rejects as soon as the lock is given up. */
  whileHeld<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const stopListening = this.lost.onAbort(reject);
      work.then(resolve, reject).then(stopListening, ignore);
    });
  }

  giveUp(why: string, cause?: unknown): void {
    const message = `The worker gave up job ${this.job.id}, which will run again: ${why}`;
    this.lost.abort(new WorkflowError('QUEUE_UNAVAILABLE', message, { cause }));
  }

  /**
   * Waits for the writes that are on their way, and allows no more: BullMQ uses one token for many
   * jobs in a row, so a step that ends late could still write with it.
   */
  async release(): Promise<void> {
    this.isReleased = true;
    await this.lastRequest?.catch(ignore);
  }

  private note(state: LockState): void {
    if (state === 'lost' && !this.isReleased) this.giveUp('its lock has expired.');
    this.lost.throwIfAborted();
    if (state === 'cancelled') this.onCancel();
  }

  /**
   * Sends a request, and gives up the lock if it fails. There is no deadline, since the attempt can
   * do nothing until Redis is back.
   */
  request<T>(send: () => Promise<T>): Promise<T> {
    return (this.lastRequest = new Promise<T>((resolve, reject) => {
      this.lost.throwIfAborted();
      if (this.isReleased) throw new Error('The attempt is over.');
      const stopListening = this.lost.onAbort(reject);
      send().then(
        (reply) => (stopListening(), resolve(reply)),
        // A write that failed may yet have landed.
        (error: Error) => this.giveUp(error.message, error),
      );
    }));
  }
}

/** A retry by hand can reset both of BullMQ's counts, so the stack traces are checked too. */
export function hasRunBefore({ attemptsStarted, attemptsMade, stacktrace }: Job): boolean {
  return attemptsStarted > 1 || attemptsMade > 0 || !!stacktrace?.length;
}
