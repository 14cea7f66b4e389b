import { WorkflowError } from '../../model/errors.js';
import type { Log } from '../../support/log.js';
import { messageOf } from '../../support/text.js';

const QUIET_TIME = 30_000;

/** An outage raises errors on every connection, at every try. One line now and then tells as much. */
export function complainer(queue: string, log: Log): (error: unknown) => void {
  let quietUntil = 0;
  return (error) => {
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + QUIET_TIME;
    log.warn(`Queue "${queue}" has trouble with Redis: ${messageOf(error)}`);
  };
}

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
      'With the same id, it is safe to try again.',
    cause === undefined ? undefined : { cause },
  );
}
