import { WorkflowError } from '../model/errors.js';

export function queueClosed(queue: string): WorkflowError {
  return new WorkflowError(
    'CLOSED',
    `Queue "${queue}" is closed: its app is shutting down. Its jobs stay in Redis.`,
  );
}

export function unavailable(queue: string, why: string, cause?: unknown): WorkflowError {
  return new WorkflowError(
    'QUEUE_UNAVAILABLE',
    `Queue "${queue}" cannot use Redis: ${why}. The call may still take effect. ` +
      (why.includes('CROSSSLOT')
        ? `On a cluster, "prefix" needs a hash tag, such as '{${queue}}'.`
        : 'With the same id, it is safe to try again.'),
    cause === undefined ? undefined : { cause },
  );
}

/** `what` is something in BullMQ that is not where its known releases have it. */
export function unsupportedBullMQ(queue: string, what: string): WorkflowError {
  return new WorkflowError(
    'QUEUE_UNAVAILABLE',
    `Queue "${queue}" cannot find ${what} in this release of BullMQ. Use BullMQ's Redis backend, ` +
      'and upgrade nestjs-typed-workflow or go back to an earlier BullMQ.',
  );
}

export function cancelledError(workflow: string): WorkflowError {
  return new WorkflowError('CANCELLED', `This job of workflow "${workflow}" was cancelled.`);
}

export function stalledError(workflow: string): WorkflowError {
  return new WorkflowError(
    'STALLED',
    `This job of workflow "${workflow}" lost its worker more often than "maxStalledCount" or ` +
      '"maxStartedAttempts" allows. A step may crash the process, or block it for longer than ' +
      '"lockDuration".',
  );
}

export function graphChanged(workflow: string, how: string): WorkflowError {
  return new WorkflowError(
    'GRAPH_CHANGED',
    `This job of workflow "${workflow}" ${how}. Nothing more was run or undone, and the ` +
      'job keeps its input. Retry it on a worker with the earlier graph, or enqueue it under a new id.',
  );
}

export function noContext(workflow: string): WorkflowError {
  return new WorkflowError(
    'UNREADABLE_JOB',
    `This job of workflow "${workflow}" was enqueued with a context, and its worker has no ` +
      '"context" to restore it with. Nothing was run or undone. Give every process on the queue ' +
      'the same "context", and retry the job.',
  );
}
