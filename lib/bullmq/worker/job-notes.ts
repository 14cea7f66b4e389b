import { setImmediate } from 'node:timers/promises';
import type { Change, Start } from '../redis/job-records.js';
import type { AttemptParts } from './worker-parts.js';

/** Keeps one call of the script from holding Redis for long. */
const MOST_CHANGES = 1_000;

/**
 * Writes to a job without holding its lock. An undo needs that: it may end after its attempt has, or
 * after a step has moved the job and so given up the lock.
 */
export class JobNotes {
  /** Settles when all that `add` was given has reached Redis, or has failed to. */
  sent: Promise<unknown> | undefined = undefined;
  private unsent: Change[] = [];

  constructor(private readonly parts: AttemptParts) {}

  /** Sends a change in the background, with the others of this turn. A failure is only logged. */
  add(change: Change): void {
    if (this.unsent.push(change) > 1) return;
    const { queue, worker, job } = this.parts;
    const sending = setImmediate().then(async () => {
      while (this.unsent.length > 0) {
        const written = worker.records.change(job, this.unsent.splice(0, MOST_CHANGES));
        await written.catch((error) => queue.logRedisError(error));
      }
    });
    this.sent = this.sent ? Promise.all([this.sent, sending]) : sending;
  }

  /**
   * Makes all the changes at once. It gives `false`, and changes nothing, if an attempt has begun
   * after `latest`. It waits for Redis for as long as the attempt has its lock.
   */
  write(changes: readonly Change[], latest?: Start): Promise<boolean> {
    const { worker, job, lock } = this.parts;
    const send = () => worker.records.change(job, changes, latest);
    return lock.isHeld ? lock.request(send) : worker.connections.call(send);
  }
}
