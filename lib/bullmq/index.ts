export type { EnqueueOptions, JobStatus } from './job.js';
export type { WorkflowQueueSettings } from './options.js';
export { WorkflowQueue } from './workflow-queue.js';
export { WorkflowQueueModule } from './workflow-queue.module.js';
