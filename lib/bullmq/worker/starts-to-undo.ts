import type { Job } from 'bullmq';
import { FIELD } from '../redis/fields.js';
import type { JobRecords } from '../redis/job-records.js';

/** An undo may itself crash the worker, so a job is started only this often to be undone. */
const MOST_STARTS = 2;

/**
 * Counts the starts of a job that has stalled too often, and is run only to be undone. BullMQ's own
 * counts would not do: a retry by hand keeps them, and would leave no starts to undo its new
 * effects.
 */
export class StartsToUndo {
  constructor(
    private readonly records: JobRecords,
    private readonly job: Job,
    private readonly token: string,
  ) {}

  /** Counts this start, and says whether it is allowed. Rejects if it could not be counted. */
  async take(): Promise<boolean> {
    const { records, job, token } = this;
    const used = Number((await records.fields(job.id!))[FIELD.startsToUndo]) || 0;
    if (used >= MOST_STARTS) return false;
    const lock = await records.write(job.id!, token, { [FIELD.startsToUndo]: `${used + 1}` });
    if (lock === 'lost') throw new Error(`The lock of job ${job.id} has expired.`);
    return true;
  }

  /** For a job that is about to fail. It does nothing if this worker has lost the lock. */
  async reset(): Promise<void> {
    await this.records.write(this.job.id!, this.token, {}, [FIELD.startsToUndo]);
  }
}
