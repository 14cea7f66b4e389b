import { setTimeout } from 'node:timers/promises';
import { type Job, Worker } from 'bullmq';
import { logError } from '../../support/log.js';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { stalledError } from '../errors.js';
import type { QueueWorkerOptions } from '../options.js';
import type { QueueParts } from '../queue-parts.js';
import { JobRecords } from '../redis/job-records.js';
import { connectionOptionsOf, Connections } from '../redis/connections.js';
import { Attempt, type WorkerParts } from './attempt.js';
import { Graphs } from './graphs.js';
import { decidedBackoff, saysJobWasMoved } from './retries.js';

const DAY_IN_SECONDS = 24 * 60 * 60;
// On the worker, so that a job's own options come first.
const RETENTION = {
  removeOnComplete: { age: DAY_IN_SECONDS, count: 10_000 },
  removeOnFail: { age: 7 * DAY_IN_SECONDS, count: 10_000 },
};
/**
 * BullMQ fails a job that has stalled too often without running it, which would leave its steps
 * done. So it is started this many times more, only to undo. An undo may crash its worker too.
 */
const STARTS_TO_UNDO = 2;
const PROBE_INTERVAL = 250;

const rethrow = (error: Error) => Promise.reject(error);

interface LockRenewal {
  readonly lockManager?: { close(): Promise<void> };
  readonly extendLocksTimer?: NodeJS.Timeout;
}

class StoppableWorker extends Worker {
  /** What `close()` does last. With ioredis 5 and Redis down, it never gets that far. */
  async stopTimers(): Promise<void> {
    // Earlier versions of BullMQ 5 have a timer in place of the manager.
    const { lockManager, extendLocksTimer } = this as unknown as LockRenewal;
    clearTimeout(extendLocksTimer);
    await Promise.all([this.pause(true), lockManager?.close()]);
  }
}

/** The side of a queue that runs jobs. */
export class JobWorker {
  private readonly settings: QueueWorkerOptions;
  private readonly worker: StoppableWorker;
  private readonly connections: Connections;
  private readonly shared: WorkerParts;
  private readonly attempts = new Map<Attempt, Promise<unknown>>();
  private readonly stalledTooOften = new WeakSet<Job>();
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly parts: QueueParts,
    completes: WorkerParts['completes'],
  ) {
    const { options, log } = parts;
    const given = Object.entries(options.worker!).filter(([, value]) => value !== undefined);
    const settings: QueueWorkerOptions = (this.settings = Object.fromEntries(given));
    const { maxStartedAttempts } = settings;
    const worker = new StoppableWorker(options.name, (job, token) => this.process(job, token!), {
      ...RETENTION,
      ...settings,
      ...connectionOptionsOf(options),
      ...(maxStartedAttempts && { maxStartedAttempts: maxStartedAttempts + STARTS_TO_UNDO }),
      settings: { ...settings.settings, backoffStrategy: decidedBackoff },
      telemetry: options.telemetry,
      autorun: false,
    });
    this.worker = worker;
    this.connections = new Connections(worker, parts);
    const records = new JobRecords(this.connections.backend);
    const graphs = new Graphs(records, parts.checkpointCodec);
    this.shared = { records, connections: this.connections, graphs, completes };

    if (options.checkpoints) records.noticeNewJobs();
    worker.on('active', (job) => this.startOnlyToUndo(job));
    worker.on('failed', (job) => {
      if (job && !job.finishedOn) records.promoteIfCancelled(job.id!).catch(ignore);
    });
    this.work().catch((error) => {
      const what = `The worker of queue "${options.name}" has stopped`;
      if (!this.closing) logError(log, `${what}: ${messageOf(error)}`, error);
    });
  }

  /** Takes no more jobs, and waits for the active ones for as long as Redis answers. */
  close(): Promise<void> {
    return (this.closing ??= this.drain());
  }

  /** A worker that has begun before it is connected cannot be closed until it is. */
  private async work(): Promise<void> {
    await this.worker.waitUntilReady();
    if (this.parts.options.checkpoints) this.shared.graphs.publish();
    await this.worker.run();
  }

  private async process(job: Job, token: string): Promise<unknown> {
    const { maxStartedAttempts } = this.settings;
    const attempt = new Attempt(this.parts, this.shared, job, token);
    if (this.stalledTooOften.has(job) || job.attemptsStarted > (maxStartedAttempts || Infinity)) {
      attempt.failForGood(stalledError(this.parts.workflow.name));
    }
    const running = attempt.run();
    this.attempts.set(attempt, running);
    try {
      const result = await running;
      // If Redis refuses the completion, BullMQ would fail the job with all its effects standing.
      // This way it is recovered as stalled.
      job.moveToFailed = rethrow;
      return result;
    } catch (error) {
      if (saysJobWasMoved(error)) this.shared.records.promoteIfCancelled(job.id!).catch(ignore);
      throw error;
    } finally {
      this.attempts.delete(attempt);
    }
  }

  private startOnlyToUndo(job: Job): void {
    const { maxStalledCount = 1 } = this.settings;
    if (!job.deferredFailure || job.stalledCounter > maxStalledCount + STARTS_TO_UNDO) return;
    job.deferredFailure = '';
    this.stalledTooOften.add(job);
  }

  private async drain(): Promise<void> {
    const watching = new AbortController();
    await Promise.race([this.worker.close(), this.untilStuck(watching.signal)]);
    watching.abort();
    for (const { lock } of this.attempts.keys()) lock.giveUp('its app closed without Redis.');
    await this.worker.stopTimers();
    await this.connections.disconnect();
    await Promise.allSettled(this.attempts.values());
  }

  /**
   * Until Redis is silent, or no job has been active for as long. On a cluster, BullMQ's `close()`
   * can wait for ever: a blocking read that starts just then opens its connection again.
   */
  private async untilStuck(signal: AbortSignal): Promise<void> {
    try {
      for (let idleFor = 0; idleFor <= this.connections.timeout + PROBE_INTERVAL;) {
        await this.connections.call(() => this.shared.records.outcomes([]));
        await setTimeout(PROBE_INTERVAL, undefined, { signal });
        idleFor = this.attempts.size > 0 ? 0 : idleFor + PROBE_INTERVAL;
      }
    } catch {
      // Redis did not answer, or the worker has closed.
    }
  }
}
