export type { JobStatus } from './job-status.js';
export type { EnqueueOptions, WorkflowQueueSettings } from './options.js';
export { WorkflowQueue } from './workflow-queue.js';
export { WorkflowQueueModule } from './workflow-queue.module.js';
