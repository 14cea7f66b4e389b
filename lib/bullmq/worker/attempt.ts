import { type Job, UnrecoverableError, WaitingError } from 'bullmq';
import type { WorkflowEvent } from '../../events/workflow-event.js';
import type { Checkpoint, CheckpointStore, UndoScope } from '../../run/undo/checkpoint.js';
import { logError } from '../../support/log.js';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { cancelledError } from '../errors.js';
import { failureOf, reviveError } from '../formats/failure.js';
import type { QueueParts } from '../queue-parts.js';
import { isCancelled, type JobRecords } from '../redis/job-records.js';
import { CANCELLED, FIELD } from '../redis/scripts.js';
import { Checkpoints, savedStepsIn } from './checkpoints.js';
import { JobLock } from './job-lock.js';
import { delayAfter, RetryLater } from './retries.js';

/** How often a running attempt reports its steps, and learns of a cancellation or a lost lock. */
const CHECK_INTERVAL = 500;

/** What follows a failed attempt: another after `delay`, or without one the job's failure. */
interface Decision {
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
  private finalDecision: Decision | undefined = undefined;
  private decision: Decision | undefined = undefined;

  constructor(
    private readonly parts: QueueParts,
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
      await this.lock.release();
    }
  }

  /** Starts no more steps, undoes those that succeeded, and fails the job with `error`. */
  failForGood(error: unknown): void {
    this.finalDecision ??= { error };
    this.controller.abort(error);
  }

  get saved(): readonly Checkpoint[] {
    return this.checkpoints?.saved ?? [];
  }

  save(checkpoint: Checkpoint): Promise<void> | undefined {
    const { checkpoints, parts } = this;
    return this.orFailForGood(() =>
      checkpoints ? checkpoints.save(checkpoint) : void parts.codec.checkOutputIn(checkpoint),
    );
  }

  async undoScope(error: unknown): Promise<UndoScope> {
    try {
      await this.lock.write();
      const decision = (this.decision ??= await this.decide(error));
      if (!this.checkpoints) return 'all';
      if (decision.delay !== undefined) return 'unsaved';
      await this.checkpoints.recordFinalFailure(failureOf(decision.error));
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
    const { workflow, codec, options, context } = this.parts;
    const { job } = this;
    if (job.progress === CANCELLED) throw this.finalDecision!.error;
    if (options.checkpoints || job.attemptsStarted > 1) await this.resume();
    const { input, context: captured } = this.orFailForGood(() => codec.readJob(job.data));
    // Without checkpoints, only undoing needs a journal: it must ask whether the lock is still held.
    const isJournaled = this.checkpoints !== undefined || this.parts.compensates;
    const run = () =>
      workflow.runDirectly(
        input,
        { signal: this.controller.signal },
        { listener: (event) => this.note(event), checkpoints: isJournaled ? this : undefined },
      );
    const output = await (context ? context.restore(captured, run) : run());
    return this.orFailForGood(() => codec.writeResult(output, this.steps));
  }

  /** A job that has checkpoints goes on with them, even on a worker that would begin none. */
  private async resume(): Promise<void> {
    const { checkpointCodec, options } = this.parts;
    const checkpoints = new Checkpoints(this.job, this.lock, checkpointCodec);
    const fields = await this.lock.read();
    try {
      await checkpoints.load(fields);
    } catch (error) {
      // This comes before any other reason to fail, as it says that nothing was undone.
      this.finalDecision = { error };
      for (const step of savedStepsIn(fields)) this.done.add(step);
      throw error;
    }
    if (options.checkpoints || checkpoints.saved.length > 0) this.checkpoints = checkpoints;
    for (const { step, item } of checkpoints.saved) if (item === undefined) this.done.add(step);
    if (!checkpoints.failure) return;
    this.finalDecision = undefined;
    this.failForGood(reviveError(checkpoints.failure));
  }

  private cancel(): void {
    if (!this.finalDecision) this.failForGood(cancelledError(this.parts.workflow.name));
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
    const planned = this.parts.codec.stepNames.filter((step) => this.done.has(step));
    return planned.length === this.done.size ? planned : [...new Set([...planned, ...this.done])];
  }

  private check(): void {
    if (this.isChecking) return;
    this.isChecking = true;
    const hasProgress = !this.checkpoints && this.done.size > this.reported;
    this.reported = this.done.size;
    const progress = () => JSON.stringify({ attempt: this.job.attemptsStarted, steps: this.steps });
    void this.lock
      .report(hasProgress ? { [FIELD.progress]: progress() } : {})
      .catch(ignore)
      .then(() => (this.isChecking = false));
  }

  private async decide(error: unknown): Promise<Decision> {
    const { options, log } = this.parts;
    if (this.finalDecision) return this.finalDecision;
    try {
      return { error, delay: await delayAfter(error, this.job, options.worker!) };
    } catch (fault) {
      const what = `Queue "${options.name}" cannot retry job ${this.job.id}`;
      logError(log, `${what}: ${messageOf(fault)}`, fault);
      return { error };
    }
  }

  private async forBullMQ(thrown: unknown): Promise<Error> {
    const { codec, options, log } = this.parts;
    const { lost } = this.lock;
    if (lost.aborted) {
      this.parts.logRedisError(lost.reason);
      // BullMQ leaves the job as it is, and recovers it as stalled if nobody else has it.
      return new WaitingError();
    }
    const { error, delay } = this.decision ?? (await this.decide(thrown));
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
