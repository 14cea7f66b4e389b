import type { ConnectionOptions, WorkerOptions } from 'bullmq';
import type { AsyncOptions } from '../nest/async-options.js';
import type { Class } from '../support/classes.js';
import type { JobOptions } from './job.js';
import type { WorkflowQueue } from './workflow-queue.js';

/** BullMQ's options of a worker, except those that the queue sets itself. */
export type QueueWorkerOptions = Omit<
  WorkerOptions,
  | 'connection'
  | 'prefix'
  | 'telemetry'
  | 'autorun'
  | 'blockingConnection'
  | 'skipWaitingForReady'
  | 'useWorkerThreads'
  | 'workerForkOptions'
  | 'workerThreadsOptions'
>;

/** The settings of a queue that may come from configuration. */
export interface WorkflowQueueSettings {
  /** BullMQ's connection options, such as `{ url }` or `{ host, port }`, or a Redis client. */
  connection: ConnectionOptions;
  /** Makes this process a worker too. Without it, the process only enqueues. */
  worker?: QueueWorkerOptions;
  /**
   * Workers save each finished step with the job, and a later attempt goes on from there. With
   * `acrossChanges` it does so on a graph that has changed too, from the steps that have not.
   */
  checkpoints?: boolean | { acrossChanges?: boolean };
  /** Classes nested in inputs, results and checkpoints, and those of errors that are stored. */
  classes?: readonly Class[];
  /**
   * Gives each tenant its own job ids. It gets what the workflow's `context.capture` gives, and the
   * queue's methods then reach only the jobs of that scope. `false` says that ids are meant to be shared.
   */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the workflow's settings decide the type
  idScope?: ((context: any) => string) | false;
  /** Defaults for every job that this process enqueues. */
  defaultJobOptions?: JobOptions;
  /** Milliseconds that a call waits for Redis before it rejects. Default 5,000. */
  redisTimeout?: number;
  /** BullMQ's prefix of keys. Default `bull`. */
  prefix?: string;
  /** BullMQ's telemetry, which carries a trace from `enqueue()` to the worker. */
  telemetry?: WorkerOptions['telemetry'];
}

export interface QueueIdentity {
  /** A class made with `WorkflowQueue.for`, which the module exports. */
  queue: Class<WorkflowQueue>;
  /** BullMQ's name of the queue: the same in every process, and without `:`. */
  name: string;
}

/** Options of `WorkflowQueueModule.forFeature`. */
export type WorkflowQueueOptions = QueueIdentity & WorkflowQueueSettings;

/** What `useClass` and `useExisting` of `forFeatureAsync` name. */
export interface WorkflowQueueSettingsFactory {
  createWorkflowQueueSettings(): WorkflowQueueSettings | Promise<WorkflowQueueSettings>;
}

/** Options of `WorkflowQueueModule.forFeatureAsync`. */
export interface WorkflowQueueAsyncOptions
  extends QueueIdentity, AsyncOptions<WorkflowQueueSettings, WorkflowQueueSettingsFactory> {}
