import { type Job, WaitingError } from 'bullmq';
import { inOwnContext } from '../../support/clean-context.js';
import { ignore } from '../../support/maybe-async.js';
import type { QueueParts } from '../queue-parts.js';
import { isCancelled } from '../redis/job-records.js';
import { hasCheckpoints, savedStepsIn } from './checkpoints.js';
import { Decider } from './decider.js';
import { hasRunBefore, JobLock } from './job-lock.js';
import { JobNotes } from './job-notes.js';
import { type AttemptEnd, LateAnswers } from './late-answers.js';
import { type LoadedJob, type Loading, loadJob } from './load-job.js';
import { Progress } from './progress.js';
import type { WorkerParts } from './worker-parts.js';

/** How often an attempt reports its steps, and so learns of a cancellation or a lost lock. */
const REPORT_INTERVAL = 500;

/** docs/architecture.md has the table of what each event does in each state. */
type AttemptState =
  /** It reads the job, and what earlier attempts stored. */
  | 'loading'
  /** It repeats the undos that earlier attempts left unfinished, and enters the job's context. */
  | 'preparing'
  /** The workflow's run is in progress. If that fails, it undoes its steps itself. */
  | 'running'
  /** The run has ended. The attempt leaves the job's context, and encodes the output. */
  | 'concluding'
  /** It has failed outside the run, and undoes what the job holds. */
  | 'undoing'
  | 'ended';

/** One worker's try at one job. */
export class Attempt {
  readonly lock: JobLock;
  private state: AttemptState = 'loading';
  private readonly parts: Loading;
  private readonly controller = new AbortController();
  private ended: Promise<unknown> | undefined = undefined;

  constructor(queue: QueueParts, worker: WorkerParts, job: Job, token: string) {
    const decider = new Decider(queue, job, (error) => this.stop(error));
    const lock = (this.lock = new JobLock(worker.records, job, token, () => decider.cancel()));
    const shared = { queue, worker, job, lock };
    const notes = new JobNotes(shared);
    const lateAnswers = new LateAnswers(shared, notes, () => this.whenEnded());
    const progress = new Progress(shared, decider);
    this.parts = { queue, worker, job, lock, decider, notes, lateAnswers, progress };
    lock.lost.onAbort((reason) => this.stop(reason));
    if (isCancelled(job.progress)) decider.cancel();
  }

  /** Gives BullMQ the job's result, or throws what makes it retry, fail or leave the job. */
  run(): Promise<unknown> {
    return (this.ended = this.runToEnd());
  }

  /** Starts no more steps, undoes those that succeeded, and fails the job with `error`. */
  failForGood(error: unknown): void {
    this.parts.decider.failForGood(error);
  }

  /** Aborts the run, or keeps it from starting, after a final failure or a lost lock. */
  private stop(reason: unknown): void {
    this.controller.abort(reason);
  }

  private async runToEnd(): Promise<unknown> {
    const { lock, progress, notes, decider } = this.parts;
    const timer = setInterval(() => progress.report(), REPORT_INTERVAL);
    let job: LoadedJob | undefined;
    try {
      job = await this.load();
      return await this.runOrUndo(job);
    } catch (error) {
      throw await this.errorForBullMQ(error);
    } finally {
      this.state = 'ended';
      clearInterval(timer);
      const mayRunAgain = lock.lost.aborted || (decider.decision?.next ?? 'fail') !== 'fail';
      if (!mayRunAgain) job?.unfinished?.reportLeft();
      await lock.release();
      if (notes.sent) await lock.whileHeld(notes.sent).catch(ignore);
    }
  }

  private async load(): Promise<LoadedJob> {
    const { lock, decider, progress } = this.parts;
    const fields = this.isNewJob() ? undefined : await lock.read();
    try {
      return await loadJob(this.parts, fields);
    } catch (error) {
      // This error replaces a cancellation or a stall, since those would tell the caller that the
      // saved steps were undone.
      decider.failForGood(error, { overrules: hasCheckpoints(fields ?? {}) });
      for (const step of savedStepsIn(fields ?? {})) progress.finished.add(step);
      throw error;
    }
  }

  /**
   * A new job has no fields to read. But a retry by hand can reset BullMQ's counts, and a job that
   * has no stack trace then looks new: one that had completed, or one that keeps none. So a job that
   * may hold checkpoints or renewed keys counts as new only if its hash was seen to have neither.
   */
  private isNewJob(): boolean {
    const { worker, job } = this.parts;
    if (worker.newJobs) return worker.newJobs.take(job) && !hasRunBefore(job);
    return !hasRunBefore(job) && job.opts.stackTraceLimit !== 0;
  }

  private async runOrUndo(job: LoadedJob): Promise<unknown> {
    const { queue, decider, progress } = this.parts;
    const { signal } = this.controller;
    try {
      this.state = 'preparing';
      const keyed = job.keying.begin();
      if (keyed) await keyed;
      if (job.unfinished) await job.unfinished.repeat(job.hooks, job.undoLog);
      signal.throwIfAborted();
      const run = () => this.runWorkflow(job);
      const output = await inOwnContext(() => queue.context?.restore(job.context, run) ?? run());
      return decider.orFailForGood(() => queue.codec.writeResult(output, progress.steps));
    } catch (error) {
      await this.undo(job, error);
      throw error;
    }
  }

  /** The one place that decides how long an attempt waits for its run. */
  private runWorkflow({ input, hooks, undoLog }: LoadedJob): Promise<unknown> {
    const { queue, lock, progress } = this.parts;
    this.state = 'running';
    const options = { signal: this.controller.signal };
    const running = queue.workflow.runDirectly(input, options, { job: hooks, progress, undoLog });
    const conclude = () => void (this.state === 'running' && (this.state = 'concluding'));
    running.then(conclude, conclude);
    // Once the lock is lost no step can be saved, so only undos are a reason to wait any longer.
    return queue.compensates ? running : lock.whileHeld(running);
  }

  private async undo({ hooks, undoLog }: LoadedJob, cause: unknown): Promise<void> {
    // The attempt has stopped waiting for its run, which will undo itself when its steps have ended.
    if (this.state === 'running') return this.stop(cause);
    this.state = 'undoing';
    if (undoLog?.isEmpty === false) await this.parts.queue.workflow.undo(hooks, undoLog, cause);
  }

  private errorForBullMQ(thrown: unknown): unknown {
    const { queue, lock, decider, progress } = this.parts;
    decider.noteError(thrown);
    if (!lock.lost.aborted || decider.wasMoved)
      return decider.errorForBullMQ(thrown, progress.steps);
    queue.logRedisError(lock.lost.reason);
    // BullMQ leaves the job as it is, and recovers it as stalled if nobody else has it.
    return new WaitingError();
  }

  private whenEnded(): Promise<AttemptEnd> {
    const { lock, decider } = this.parts;
    return this.ended!.then(
      () => 'completed',
      () => (decider.decision?.next === 'fail' && !lock.lost.aborted ? 'failed' : 'open'),
    );
  }
}
