import { type Job, UnrecoverableError, WaitingError } from 'bullmq';
import type { WorkflowEvent } from '../../events/workflow-event.js';
import type { Checkpoint, CheckpointStore, UndoScope } from '../../run/undo/checkpoint.js';
import { logError } from '../../support/log.js';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { cancelledError, failureOf, reviveError } from '../formats/failure.js';
import type { QueueContext } from '../queue-context.js';
import { isCancelled, type JobRecords } from '../redis/job-records.js';
import { CANCELLED, FIELD } from '../redis/scripts.js';
import { Checkpoints } from './checkpoints.js';
import { JobLock } from './job-lock.js';
import { delayAfter, RetryLater } from './retries.js';

/** How often a running attempt reports its steps, and learns of a cancellation or a lost lock. */
const CHECK_INTERVAL = 500;

/** What follows a failed attempt: another after `delay`, or without one the job's failure. */
interface Sequel {
  readonly error: unknown;
  readonly delay?: number;
}

/** One worker's try at one job. */
export class Attempt implements CheckpointStore {
  readonly lock: JobLock;
  private readonly controller = new AbortController();
  private readonly done = new Set<string>();
  private reported = 0;
  private isChecking = false;
  private checkpoints: Checkpoints | undefined = undefined;
  /** Set once the job must fail for good, whatever attempts it has left. */
  private doom: Sequel | undefined = undefined;
  private sequel: Sequel | undefined = undefined;

  constructor(
    private readonly context: QueueContext,
    records: JobRecords,
    private readonly job: Job,
    token: string,
  ) {
    this.lock = new JobLock(records, job, token, () => this.cancel());
    this.lock.lost.onAbort((reason) => this.controller.abort(reason));
    if (isCancelled(job.progress)) this.cancel();
  }

  /** Gives BullMQ the job's result, or throws what makes it retry, fail or leave the job. */
  async run(): Promise<unknown> {
    const timer = setInterval(() => this.check(), CHECK_INTERVAL);
    try {
      return await this.runWorkflow();
    } catch (error) {
      throw await this.forBullMQ(error);
    } finally {
      clearInterval(timer);
      this.lock.release();
    }
  }

  /** Starts no more steps, undoes those that succeeded, and fails the job with `error`. */
  failForGood(error: unknown): void {
    this.doom ??= { error };
    this.controller.abort(error);
  }

  get saved(): readonly Checkpoint[] {
    return this.checkpoints?.saved ?? [];
  }

  save(checkpoint: Checkpoint): Promise<void> | undefined {
    const { checkpoints, context } = this;
    return this.orFailForGood(() =>
      checkpoints ? checkpoints.save(checkpoint) : void context.codec.checkOutputIn(checkpoint),
    );
  }

  async undoScope(error: unknown): Promise<UndoScope> {
    try {
      await this.lock.write();
      const sequel = (this.sequel ??= await this.decide(error));
      if (!this.checkpoints) return 'all';
      if (sequel.delay !== undefined) return 'unsaved';
      await this.checkpoints.condemn(failureOf(sequel.error));
      return 'all';
    } catch {
      // The lock is given up. What this attempt did may be what its successor relies on.
      return 'none';
    }
  }

  async undone(checkpoint: Checkpoint): Promise<boolean> {
    await (this.checkpoints?.markUndone(checkpoint) ?? this.lock.write()).catch(ignore);
    return !this.lock.lost.aborted;
  }

  private async runWorkflow(): Promise<unknown> {
    const { workflow, codec, options } = this.context;
    const { job } = this;
    if (job.progress === CANCELLED) throw this.doom!.error;
    if (options.checkpoints || job.attemptsStarted > 1) await this.resume();
    const input = this.orFailForGood(() => codec.readInput(job.data));
    // Without checkpoints, only undoing needs a journal: it must ask whether the lock is still held.
    const isJournaled = this.checkpoints !== undefined || this.context.compensates;
    const output = await workflow.runDirectly(
      input,
      { signal: this.controller.signal },
      { listener: (event) => this.note(event), checkpoints: isJournaled ? this : undefined },
    );
    return this.orFailForGood(() => codec.writeResult(output, this.steps));
  }

  /** A job that has checkpoints goes on with them, even on a worker that would begin none. */
  private async resume(): Promise<void> {
    const { codec, options } = this.context;
    const checkpoints = new Checkpoints(this.job, this.lock, codec);
    try {
      await checkpoints.load();
    } catch (error) {
      // This comes before any other reason to fail, as it says that nothing was undone.
      this.doom = { error };
      for (const step of checkpoints.steps) this.done.add(step);
      throw error;
    }
    if (options.checkpoints || checkpoints.saved.length > 0) this.checkpoints = checkpoints;
    for (const { step, item } of checkpoints.saved) if (item === undefined) this.done.add(step);
    if (!checkpoints.failure) return;
    this.doom = undefined;
    this.failForGood(reviveError(checkpoints.failure));
  }

  private cancel(): void {
    if (!this.doom) this.failForGood(cancelledError(this.context.workflow.name));
  }

  /** For work that would fail in the same way on every attempt. */
  private orFailForGood<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.failForGood(error);
      throw error;
    }
  }

  private note(event: WorkflowEvent): void {
    if (event.type === 'step:end') this.done.add(event.step);
  }

  /** In the plan's order, and then those that only an earlier graph had. */
  private get steps(): string[] {
    const planned = this.context.codec.stepNames.filter((step) => this.done.has(step));
    return planned.length === this.done.size ? planned : [...new Set([...planned, ...this.done])];
  }

  private check(): void {
    if (this.isChecking) return;
    this.isChecking = true;
    const hasNews = !this.checkpoints && this.done.size > this.reported;
    this.reported = this.done.size;
    const progress = () => JSON.stringify({ attempt: this.job.attemptsStarted, steps: this.steps });
    void this.lock
      .report(hasNews ? { [FIELD.progress]: progress() } : {})
      .catch(ignore)
      .then(() => (this.isChecking = false));
  }

  private async decide(error: unknown): Promise<Sequel> {
    const { options, log } = this.context;
    if (this.doom) return this.doom;
    try {
      return { error, delay: await delayAfter(error, this.job, options.worker!) };
    } catch (fault) {
      const what = `Queue "${options.name}" cannot retry job ${this.job.id}`;
      logError(log, `${what}: ${messageOf(fault)}`, fault);
      return { error };
    }
  }

  private async forBullMQ(thrown: unknown): Promise<Error> {
    const { codec, options, log, complain } = this.context;
    const { lost } = this.lock;
    if (lost.aborted) {
      complain(lost.reason);
      // BullMQ leaves the job as it is, and recovers it as stalled if nobody else has it.
      return new WaitingError();
    }
    const { error, delay } = this.sequel ?? (await this.decide(thrown));
    const failure = failureOf(error);
    if (delay === undefined && failure.code !== 'CANCELLED') {
      log.warn(`Job ${this.job.id} of queue "${options.name}" has failed: ${failure.message}`);
    }
    const reason = codec.writeFailure(failure, this.steps);
    const made =
      delay === undefined ? new UnrecoverableError(reason) : new RetryLater(reason, delay);
    const { stack } = Object(error) as { stack?: unknown };
    return typeof stack === 'string' ? Object.assign(made, { stack }) : made;
  }
}
