import { Backoffs, type Job, UnrecoverableError } from 'bullmq';
import type { QueueWorkerOptions } from '../options.js';

/** Tells BullMQ that an attempt has failed, and that the next comes after `delay`. */
export class RetryLater extends Error {
  constructor(
    message: string,
    readonly delay: number,
  ) {
    super(message);
  }
}

/** For BullMQ, so that the user's strategy is asked once per failure, and its answer holds. */
export const decidedBackoff = (_attempts: number, _type?: string, error?: Error): number =>
  error instanceof RetryLater ? error.delay : -1;

/**
 * The wait before the next attempt, or `undefined` if there will be none. BullMQ decides the same
 * way, but only after the attempt has ended, and by then its steps must be undone or not.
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

function isUnrecoverable(error: unknown): boolean {
  const name = (error as Partial<Error> | null | undefined)?.name;
  return error instanceof UnrecoverableError || name === 'UnrecoverableError';
}
