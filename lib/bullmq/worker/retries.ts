import {
  Backoffs,
  DelayedError,
  type Job,
  RATE_LIMIT_ERROR,
  UnrecoverableError,
  WaitingChildrenError,
  WaitingError,
} from 'bullmq';
import { propertyOf } from '../formats/failure.js';
import type { QueueWorkerOptions } from '../options.js';

const MOVED = { DelayedError, WaitingError, WaitingChildrenError };

/** Tells BullMQ that an attempt has failed, and that the next comes after `delay`. */
export class RetryLater extends Error {
  constructor(
    message: string,
    readonly delay: number,
  ) {
    super(message);
  }
}

/** BullMQ's backoff strategy. The user's has been asked already, and must not be asked twice. */
export const decidedBackoff = (_attempts: number, _type?: string, error?: Error): number =>
  error instanceof RetryLater ? error.delay : -1;

/**
 * The wait before the next attempt, or `undefined` if there will be none. BullMQ decides the same
 * way, but only after the attempt has ended. We must know sooner, to decide what to undo.
 */
export async function delayAfter(
  error: unknown,
  job: Job,
  { maxStartedAttempts, settings }: QueueWorkerOptions,
): Promise<number | undefined> {
  const attempt = job.attemptsMade + 1;
  const { attempts = 0, backoff } = job.opts;
  if (attempt >= attempts || isUnrecoverable(error)) return undefined;
  if (maxStartedAttempts && job.attemptsStarted >= maxStartedAttempts) return undefined;
  const normal = Backoffs.normalize(backoff!)!;
  const strategy = settings?.backoffStrategy;
  const delay = await Backoffs.calculate(normal, attempt, error as Error, job, strategy);
  return delay === -1 ? undefined : (delay ?? 0);
}

// These three recognise an error by its class, name or message, exactly as BullMQ's worker does.

export function isUnrecoverable(error: unknown): boolean {
  return error instanceof UnrecoverableError || propertyOf(error, 'name') === 'UnrecoverableError';
}

/** Whether an error is no failure, but tells BullMQ that the job will run later. */
export function isControlError(error: unknown): boolean {
  return propertyOf(error, 'message') === RATE_LIMIT_ERROR || saysJobWasMoved(error);
}

/** Whoever throws one of these has moved the job, and so given up its lock. */
export function saysJobWasMoved(error: unknown): boolean {
  const name = propertyOf(error, 'name');
  return Object.entries(MOVED).some(([own, type]) => name === own || error instanceof type);
}
