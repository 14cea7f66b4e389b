import type { Workflow } from '../container/workflow.js';
import type { Log } from '../support/log.js';
import type { JobCodec } from './formats/job-codec.js';
import type { WorkflowQueueOptions } from './options.js';

/** What the parts of one queue share. */
export interface QueueContext {
  readonly options: WorkflowQueueOptions;
  readonly workflow: Workflow;
  /** Whether any step has an undo. */
  readonly compensates: boolean;
  readonly codec: JobCodec;
  readonly log: Log;
  /** Logs trouble with Redis, sparingly. */
  readonly complain: (error: unknown) => void;
}
