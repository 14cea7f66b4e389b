import type { Job, Worker } from 'bullmq';
import { watchTakenJobs } from '../bullmq-internals.js';
import { FIELD } from '../redis/fields.js';

/** A job that BullMQ takes and then does not process would stay on the list, so it is bounded. */
const MOST_JOBS = 10_000;

/**
 * Knows which jobs had none of this library's fields when their worker took them. Reading those
 * fields before the first step would cost a queue a tenth to a quarter of its speed.
 */
export class NewJobs {
  private readonly ids = new Set<string>();

  watch(worker: Worker): void {
    watchTakenJobs(worker, (jobId, hash) => {
      if (this.ids.size >= MOST_JOBS) this.ids.clear();
      const hasFields = hash.some((text, i) => i % 2 === 0 && text.startsWith(FIELD.all));
      if (hasFields) this.ids.delete(jobId);
      else this.ids.add(jobId);
    });
  }

  /** Whether the job is known to have no fields. It answers once for each time that it was taken. */
  take(job: Job): boolean {
    return this.ids.delete(job.id!);
  }
}
