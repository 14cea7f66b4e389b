import { setTimeout } from 'node:timers/promises';
import { type Job, type QueueBaseOptions, UnrecoverableError, WaitingError, Worker } from 'bullmq';
import { logError } from '../../support/log.js';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { forbidFailing, stopRenewingLocks, takeStallMark } from '../bullmq-internals.js';
import { stalledError, unsupportedBullMQ } from '../errors.js';
import { failureOf } from '../formats/failure.js';
import type { QueueWorkerOptions } from '../options.js';
import type { QueueParts } from '../queue-parts.js';
import { Connections } from '../redis/connections.js';
import { JobRecords } from '../redis/job-records.js';
import { AppWorkflows } from './app-workflows.js';
import { Attempt } from './attempt.js';
import { Graphs } from './graphs.js';
import { NewJobs } from './new-jobs.js';
import { decidedBackoff, saysJobWasMoved } from './retries.js';
import { StartsToUndo } from './starts-to-undo.js';
import type { WorkerParts } from './worker-parts.js';

const DAY_IN_SECONDS = 24 * 60 * 60;
// These are set on the worker and not on each job, so that a job's own options win.
const RETENTION = {
  removeOnComplete: { age: DAY_IN_SECONDS, count: 10_000 },
  removeOnFail: { age: 7 * DAY_IN_SECONDS, count: 10_000 },
};
/** How often a worker that is closing checks that Redis still answers. */
const PROBE_INTERVAL = 250;

/** The side of a queue that runs jobs. */
export class JobWorker {
  private readonly connections: Connections<Worker>;
  private readonly shared: WorkerParts;
  private readonly attempts = new Map<Attempt, Promise<unknown>>();
  private readonly stalledTooOften = new WeakSet<Job>();
  private readonly processed = new WeakSet<Job>();
  /** Set once the worker has connected. */
  private worker: Worker | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly parts: QueueParts,
    completes: WorkerParts['completes'],
  ) {
    this.connections = new Connections(
      parts,
      (options) => this.open(options),
      // Start only once connected. A worker that is started sooner cannot be closed until then.
      (worker) => this.start(worker),
    );
    const records = new JobRecords(this.connections.backend);
    const graphs = new Graphs(records, parts.checkpointCodec);
    const workflows = new AppWorkflows(parts);
    const { connections } = this;
    const newJobs = parts.options.checkpoints || parts.mayUndo ? new NewJobs() : undefined;
    this.shared = { records, connections, graphs, workflows, completes, newJobs };
  }

  /** Takes no more jobs, and waits for the active ones for as long as Redis answers. */
  close(): Promise<void> {
    return (this.closing ??= this.worker ? this.drain(this.worker) : this.connections.disconnect());
  }

  private open(connectionOptions: QueueBaseOptions): Worker {
    const { name, worker, telemetry } = this.parts.options;
    const given = Object.entries(worker!).filter(([, value]) => value !== undefined);
    const settings: QueueWorkerOptions = Object.fromEntries(given);
    return new Worker(name, (job, token) => this.process(job, token!), {
      ...RETENTION,
      ...settings,
      ...connectionOptions,
      // BullMQ would fail a job at this limit without undoing it, so `process` enforces it.
      maxStartedAttempts: undefined,
      settings: { ...settings.settings, backoffStrategy: decidedBackoff },
      telemetry,
      autorun: false,
    });
  }

  private start(worker: Worker): void {
    const { options, log } = this.parts;
    this.worker = worker;
    worker.on('active', (job) => takeStallMark(job) && this.stalledTooOften.add(job));
    worker.on('failed', (job) => job && this.onFailed(job));
    this.shared.newJobs?.watch(worker);
    if (options.checkpoints) this.shared.graphs.publish();
    worker.run().catch((error) => {
      const what = `The worker of queue "${options.name}" has stopped`;
      if (!this.closing) logError(log, `${what}: ${messageOf(error)}`, error);
    });
  }

  private process(job: Job, token: string): Promise<unknown> {
    this.processed.add(job);
    const maxStarts = this.parts.options.worker!.maxStartedAttempts || Infinity;
    const isOverLimit = this.stalledTooOften.has(job) || job.attemptsStarted > maxStarts;
    return isOverLimit ? this.undoAndFail(job, token) : this.runAttempt(job, token);
  }

  /** With `failure`, the attempt calls no step. It undoes the saved ones and fails the job. */
  private async runAttempt(job: Job, token: string, failure?: Error): Promise<unknown> {
    const attempt = new Attempt(this.parts, this.shared, job, token);
    if (failure) attempt.failForGood(failure);
    const running = attempt.run();
    this.attempts.set(attempt, running);
    try {
      const result = await running;
      forbidFailing(job);
      return result;
    } catch (error) {
      if (saysJobWasMoved(error)) this.shared.records.promoteIfCancelled(job.id!).catch(ignore);
      throw error;
    } finally {
      this.attempts.delete(attempt);
    }
  }

  /** For a job that has lost its worker more often than the options allow. */
  private async undoAndFail(job: Job, token: string): Promise<unknown> {
    const { workflow, options, codec, log } = this.parts;
    const stalled = stalledError(workflow.name);
    const starts = new StartsToUndo(this.shared.records, job, token);
    const mayUndo = await this.connections
      .call(() => starts.take())
      // BullMQ leaves the job as it is, and recovers it as stalled.
      .catch(() => Promise.reject(new WaitingError()));
    const reset = () => this.connections.call(() => starts.reset()).catch(ignore);
    if (mayUndo) return this.runAttempt(job, token, stalled).finally(reset);

    log.error(
      `Job ${job.id} of queue "${options.name}" lost two more workers while it was being undone, ` +
        'and has failed. Some of its effects may still stand.',
    );
    await reset();
    throw new UnrecoverableError(codec.writeFailure(failureOf(stalled)));
  }

  private onFailed(job: Job): void {
    const { options, log } = this.parts;
    if (!job.finishedOn) this.shared.records.promoteIfCancelled(job.id!).catch(ignore);
    if (this.processed.has(job)) return;
    const { message } = unsupportedBullMQ(options.name, 'the mark of a stalled job');
    log.error(`BullMQ failed job ${job.id} before it could be undone. ${message}`);
  }

  private async drain(worker: Worker): Promise<void> {
    const { options, log } = this.parts;
    const watching = new AbortController();
    await Promise.race([worker.close(), this.untilStuck(watching.signal)]);
    watching.abort();
    for (const { lock } of this.attempts.keys()) lock.giveUp('its app closed without Redis.');
    // These stop the worker's timers, in case `close()` is stuck before it has.
    const [hasStopped] = await Promise.all([stopRenewingLocks(worker), worker.pause(true)]);
    if (!hasStopped) log.warn(unsupportedBullMQ(options.name, 'the timer of its locks').message);
    await this.connections.disconnect();
    await Promise.allSettled(this.attempts.values());
  }

  /**
   * Resolves when Redis has not answered within `redisTimeout`, or no job has been active for that
   * long. On a cluster, BullMQ's `close()` can wait for ever even then: a blocking read that starts
   * just as it closes opens its connection again.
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
