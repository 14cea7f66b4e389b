import type { DefaultJobOptions } from 'bullmq';

/** BullMQ's options of one job: `attempts`, `backoff`, `delay`, `priority`, retention and so on. */
export type JobOptions = Omit<DefaultJobOptions, 'timestamp' | 'keepLogs'>;

/** Options of one `enqueue()`. They override the queue's `defaultJobOptions`. */
export interface EnqueueOptions extends JobOptions {
  /** Any string. While a job with this id is retained, no other is added. Default: a UUID. */
  id?: string;
}

export type JobState = 'waiting' | 'delayed' | 'active' | 'completed' | 'failed' | 'cancelled';

/** An undo that has failed, and has not been repeated with success: the effect of its step may still stand. */
export interface FailedUndo {
  /** The step that was to be undone, as `Class.method`. */
  step: string;
  /** Under `each`: the item's index. */
  item?: number;
  /** The undo's method. A step of a sub-workflow has that `workflow` instead. */
  method?: string;
  workflow?: string;
  /** The message of the undo's last error. */
  message: string;
}

/** How a job stands, as plain JSON. It holds no input and no result. */
export interface JobStatus {
  id: string;
  state: JobState;
  /** The steps that have finished, as `Class.method`, in the order of `describe()`. */
  steps: string[];
  /** How often a worker has taken the job. */
  attempts: number;
  /** Why the job failed or was cancelled. `status` is that of an `HttpException`. */
  error?: { name: string; message: string; code?: string | number; status?: number };
  /**
   * The undos that failed, in any attempt, and have not succeeded since. A failed job also lists
   * each late success that has not been undone. Absent if there are none.
   */
  failedUndos?: FailedUndo[];
}
