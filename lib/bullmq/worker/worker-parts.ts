import type { Job } from 'bullmq';
import type { QueueParts } from '../queue-parts.js';
import type { Connections } from '../redis/connections.js';
import type { JobRecords } from '../redis/job-records.js';
import type { AppWorkflows } from './app-workflows.js';
import type { Graphs } from './graphs.js';
import type { JobLock } from './job-lock.js';
import type { NewJobs } from './new-jobs.js';

/** What the attempts of one worker share. */
export interface WorkerParts {
  readonly records: JobRecords;
  readonly connections: Pick<Connections, 'call'>;
  readonly graphs: Graphs;
  /** Missing if the jobs can hold neither checkpoints nor renewed keys. */
  readonly newJobs: NewJobs | undefined;
  readonly workflows: AppWorkflows;
  /** Waits for a job to end, wherever it runs, and gives whether it completed. */
  readonly completes: (jobId: string) => Promise<boolean>;
}

/** What the parts of one attempt share. */
export interface AttemptParts {
  readonly queue: QueueParts;
  readonly worker: WorkerParts;
  readonly job: Job;
  readonly lock: JobLock;
}
