import { AsyncResource } from 'node:async_hooks';
import { type Job, WaitingError } from 'bullmq';
import type { WorkflowEvent } from '../../events/workflow-event.js';
import { eachPosition } from '../../run/arguments.js';
import type { JobHooks } from '../../run/job.js';
import type { Checkpoint, CheckpointStore, UndoScope } from '../../run/checkpoints/checkpoint.js';
import type { Success } from '../../run/checkpoints/journal.js';
import { inOwnContext } from '../../support/clean-context.js';
import { ignore } from '../../support/maybe-async.js';
import { cancelledError } from '../errors.js';
import { failureOf, reviveError } from '../formats/failure.js';
import { userIdOf } from '../formats/ids.js';
import type { JobData } from '../formats/job-codec.js';
import type { QueueParts } from '../queue-parts.js';
import { type Fields, isCancelled } from '../redis/job-records.js';
import { CANCELLED } from '../redis/scripts.js';
import { ArgumentWatch } from './argument-watch.js';
import { Checkpoints, hasCheckpoints, savedStepsIn } from './checkpoints.js';
import { Decider } from './decider.js';
import { Effects } from './effects.js';
import type { Graphs } from './graphs.js';
import { hasRunBefore, JobLock } from './job-lock.js';
import { type JobReader, OtherAttempts } from './other-attempts.js';
import { Progress } from './progress.js';
import { isControlError, isUnrecoverable, saysJobWasMoved } from './retries.js';

/** How often a running attempt reports its steps, and learns of a cancellation or a lost lock. */
const REPORT_INTERVAL = 500;
/** How long a failed attempt waits for its running steps, unless the workflow says otherwise. */
const WAIT_FOR_STEPS = 20_000;

/** What the attempts of one worker share. */
export interface WorkerParts extends JobReader {
  readonly graphs: Graphs;
  /** Waits for a job to end, wherever it runs. */
  readonly completes: (jobId: string) => Promise<boolean>;
}

/** One worker's try at one job. */
export class Attempt implements CheckpointStore {
  readonly lock: JobLock;
  /** From earlier attempts, and then from this one. A run reads them when it starts. */
  readonly saved: Checkpoint[] = [];
  private readonly controller = new AbortController();
  private readonly progress: Progress;
  private readonly decider: Decider;
  private readonly effects: Effects;
  private readonly others: OtherAttempts;
  private checkpoints: Checkpoints | undefined = undefined;
  private watch: ArgumentWatch | undefined = undefined;
  private hasUndone = false;
  private undoAll: ((cause: unknown) => Promise<void>) | undefined = undefined;
  /** What a step threw after it had moved the job. Whatever failed first, the job will run again. */
  private moveError: unknown = undefined;
  private ending: Promise<unknown> | undefined = undefined;

  constructor(
    private readonly parts: QueueParts,
    private readonly worker: WorkerParts,
    private readonly job: Job,
    token: string,
  ) {
    this.lock = new JobLock(worker.records, job, token, () => this.cancel());
    this.lock.lost.onAbort((reason) => this.controller.abort(reason));
    this.progress = new Progress(parts.codec.stepNames, job, this.lock);
    this.decider = new Decider(parts, job);
    this.effects = new Effects(parts, worker.records, job, this, this.decider);
    this.others = new OtherAttempts(parts, worker, job);
    if (isCancelled(job.progress)) this.cancel();
  }

  /** Gives BullMQ the job's result, or throws what makes it retry, fail or leave the job. */
  run(): Promise<unknown> {
    return (this.ending = this.runToEnd());
  }

  /** Starts no more steps, undoes those that succeeded, and fails the job with `error`. */
  failForGood(error: unknown): void {
    this.decider.final ??= { error };
    this.controller.abort(error);
  }

  get isDurable(): boolean {
    return this.checkpoints !== undefined;
  }

  save(checkpoint: Checkpoint): Promise<void> | undefined {
    const { checkpoints, watch } = this;
    const used = this.others.noteOf(checkpoint);
    if (used) this.effects.note(undefined, used);
    if (!checkpoints) {
      this.orFailForGood(() => this.parts.codec.checkOutputIn(checkpoint));
      return void this.saved.push(checkpoint);
    }
    const stored = this.orFailForGood(() => checkpoints.encode(checkpoint));
    this.saved.push(checkpoint);
    const isWholeStep = checkpoint.item === undefined;
    if (isWholeStep) watch!.check(checkpoint.step);
    watch!.watchResult(checkpoint, stored.result);
    const written = checkpoints.save(stored);
    // The reply could only tell of a cancellation, which was looked for just before this step.
    if (isWholeStep && this.progress.lastStepJustStarted) return void this.lock.skipReply(written);
    return written;
  }

  async undoScope(error: unknown): Promise<UndoScope> {
    this.hasUndone = true;
    if (saysJobWasMoved(error)) this.moveError = error;
    try {
      if (this.needsLock) await this.lock.write();
      const decision = await this.decider.decide(this.moveError ?? error);
      if (!this.checkpoints) return 'all';
      if (decision.next !== 'fail') return 'unsaved';
      await this.checkpoints.recordFinalFailure(failureOf(decision.error));
      return 'all';
    } catch {
      // The lock is given up. What this attempt did may be what its successor relies on.
      return 'none';
    }
  }

  async undone(checkpoint: Checkpoint, succeeded: boolean): Promise<boolean> {
    if (!this.needsLock) return true;
    const isFinal = this.decider.decision!.next === 'fail';
    const renewal = succeeded && isFinal ? this.effects.renewalOf(checkpoint) : {};
    const written = this.checkpoints?.markUndone(checkpoint, renewal) ?? this.lock.write(renewal);
    await written.catch(ignore);
    return !this.lock.lost.aborted;
  }

  private async runToEnd(): Promise<unknown> {
    const timer = setInterval(() => this.progress.report(this.isDurable), REPORT_INTERVAL);
    try {
      return await this.runJob();
    } catch (error) {
      throw await this.forBullMQ(this.moveError ?? error);
    } finally {
      clearInterval(timer);
      await this.lock.release();
      if (this.effects.noted) await this.lock.whileHeld(this.effects.noted).catch(ignore);
    }
  }

  private async runJob(): Promise<unknown> {
    const { codec, context } = this.parts;
    if (this.job.progress === CANCELLED) throw this.decider.final!.error;
    const data = await this.readJob();
    this.watch?.watchInput(data.input);
    const hooks = this.hooksFor(data);
    const run = () => this.runWorkflow(data, hooks);
    try {
      const output = await inOwnContext(() => context?.restore(data.context, run) ?? run());
      return this.orFailForGood(() => codec.writeResult(output, this.progress.steps));
    } catch (error) {
      if (this.hasUndone) throw error;
      // The failure came before or after the run, as from `restore`.
      if (this.undoAll) await this.undoAll(error);
      else if (this.saved.some(({ toUndo }) => toUndo.length > 0)) {
        // A run that is aborted from its start calls no step, and undoes what is saved.
        this.controller.abort(error);
        await run().catch(ignore);
      }
      throw error;
    }
  }

  private runWorkflow({ input }: JobData, job: JobHooks): Promise<unknown> {
    const { workflow, compensates, mayUndo } = this.parts;
    const running = workflow.runDirectly(
      input,
      { signal: this.controller.signal },
      {
        job,
        listener: (event) => this.note(event),
        waitForSteps: WAIT_FOR_STEPS,
        // Without checkpoints, only undoing needs a journal: it asks whether the lock is held.
        checkpoints: this.isDurable || mayUndo ? this : undefined,
      },
    );
    // Once the lock is lost no step can be saved, so there is no reason to wait for one.
    return compensates ? running : this.lock.whileHeld(running);
  }

  private hooksFor(data: JobData): JobHooks {
    const { job, parts } = this;
    const { context } = parts;
    // Outside `restore`, whose transaction or unit of work the failure may have spoilt.
    const outside = context && new AsyncResource('TypedWorkflowJob');
    return {
      id: userIdOf(job.id!, job.data),
      idempotencyKey: (step, item) => this.effects.keyOf({ step, item }),
      isControlError,
      isUnrecoverable,
      aroundUndo:
        outside &&
        ((undo) =>
          outside.runInAsyncScope(() => inOwnContext(() => context.restore(data.context, undo)))),
      keepUndos: (undoAll) => (this.undoAll = undoAll),
      isUsedElsewhere: (success, isOwn) => this.isUsedElsewhere(success, isOwn),
    };
  }

  private async isUsedElsewhere(success: Success, isOwn: boolean): Promise<boolean> {
    await this.ending!.catch(ignore);
    const completes = () => this.worker.completes(this.job.id!);
    if (!success.step.options.idempotent) return this.others.gotSameResult(success, completes);
    const hasFailed = this.decider.decision?.next === 'fail' && !this.lock.lost.aborted;
    if (!hasFailed && (await completes())) return true;
    this.effects.jobHasFailed = true;
    return isOwn && !(await this.others.mustUndo(success));
  }

  private async readJob(): Promise<JobData> {
    const { parts, job, decider } = this;
    const mayResume = parts.options.checkpoints || hasRunBefore(job);
    const fields = mayResume ? (this.effects.fields = await this.lock.read()) : {};
    try {
      // Before `resume`, which may write: a job that is refused must stay as it was.
      const data = parts.codec.readJob(job.data);
      if (mayResume) await this.resume(fields);
      return data;
    } catch (error) {
      // A cancellation or a stall would tell the caller that the saved steps were undone.
      if (!decider.final || hasCheckpoints(fields)) decider.final = { error };
      for (const step of savedStepsIn(fields)) this.progress.finished.add(step);
      throw error;
    }
  }

  /** A job that has checkpoints goes on with them, even on a worker that would begin none. */
  private async resume(fields: Fields): Promise<void> {
    const { parts, progress } = this;
    const checkpoints = new Checkpoints(this.job, this.lock, parts, this.worker.graphs);
    await checkpoints.load(fields);
    if (parts.options.checkpoints || checkpoints.saved.length > 0) {
      this.checkpoints = checkpoints;
      this.watch = new ArgumentWatch(parts, progress.running);
    }
    for (const checkpoint of checkpoints.saved) {
      this.saved.push(checkpoint);
      this.watch!.watchResult(checkpoint);
      if (checkpoint.item === undefined) progress.finished.add(checkpoint.step);
    }
    if (!checkpoints.failure) return;
    this.decider.final = undefined;
    this.failForGood(reviveError(checkpoints.failure));
  }

  private cancel(): void {
    if (!this.decider.final) this.failForGood(cancelledError(this.parts.workflow.name));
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

  /** A step that has moved its job has given up the lock, and the next attempt runs every step. */
  private get needsLock(): boolean {
    return this.isDurable || this.moveError === undefined;
  }

  private note(event: WorkflowEvent): void {
    this.progress.note(event);
    if (event.type === 'step:compensate') this.effects.noteUndo(event);
    if (event.type !== 'step:error') return;
    if (saysJobWasMoved(event.error)) this.moveError = event.error;
    if (!this.watch) return;
    // Some of its items may be saved.
    const step = this.parts.checkpointCodec.steps.get(event.step)!;
    if (eachPosition(step) >= 0) this.watch.check(event.step);
  }

  private forBullMQ(thrown: unknown): unknown {
    const { lost } = this.lock;
    if (!lost.aborted || saysJobWasMoved(thrown)) {
      return this.decider.errorForBullMQ(thrown, this.progress.steps);
    }
    this.parts.logRedisError(lost.reason);
    // BullMQ leaves the job as it is, and recovers it as stalled if nobody else has it.
    return new WaitingError();
  }
}
