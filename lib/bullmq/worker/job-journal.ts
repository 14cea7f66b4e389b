import type { Plan } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';
import type {
  Checkpoint,
  CheckpointStore,
  InnerUndo,
  UndoScope,
} from '../../run/checkpoints/checkpoint.js';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { failureOf } from '../formats/failure.js';
import { describeUndo, encodeValues, type StoredUndo } from '../formats/undo-codec.js';
import type { ArgumentWatch } from './argument-watch.js';
import type { Checkpoints } from './checkpoints.js';
import type { Decider } from './decider.js';
import type { Progress } from './progress.js';
import type { AttemptParts } from './worker-parts.js';

/** The store of a job without checkpoints. It saves nothing, and decides whether to undo. */
export class NoCheckpoints implements CheckpointStore {
  constructor(
    private readonly parts: AttemptParts,
    private readonly decider: Decider,
  ) {}

  /**
   * Without the lock, another attempt may rely on what this one did. But a step that moves the job
   * gives the lock up on purpose, and the next attempt will run every step again.
   */
  get mayUndo(): boolean {
    return this.decider.wasMoved || !this.parts.lock.lost.aborted;
  }

  save(checkpoint: Checkpoint | undefined): void {
    const { codec } = this.parts.queue;
    if (checkpoint) this.decider.orFailForGood(() => codec.checkOutputIn(checkpoint));
  }

  checkCanSaveUndosOf(): void {}

  async undoScope(error: unknown): Promise<UndoScope> {
    this.decider.noteError(error);
    await this.checkLock();
    if (this.mayUndo) await this.decider.decide(error);
    return 'all';
  }

  undone(): Promise<void> {
    return this.checkLock();
  }

  private async checkLock(): Promise<void> {
    if (!this.decider.wasMoved) await this.parts.lock.write().catch(ignore);
  }
}

/** The store of a job with checkpoints. */
export class WithCheckpoints implements CheckpointStore {
  constructor(
    private readonly parts: AttemptParts,
    private readonly decider: Decider,
    private readonly checkpoints: Checkpoints,
    private readonly progress: Progress,
    private readonly watch: ArgumentWatch,
  ) {}

  get mayUndo(): boolean {
    return !this.parts.lock.lost.aborted;
  }

  save(checkpoint: Checkpoint | undefined, inner: readonly InnerUndo[]): Promise<void> | undefined {
    const { checkpoints, decider, watch } = this;
    const undos = decider.orFailForGood(() => inner.map((undo) => this.encode(undo)));
    if (!checkpoint) return checkpoints.save(undefined, undos);
    const stored = decider.orFailForGood(() => this.parts.queue.checkpointCodec.encode(checkpoint));
    const isWholeStep = checkpoint.item === undefined;
    if (isWholeStep) watch.check(checkpoint.step);
    watch.watchResult(checkpoint, stored.result);
    const written = checkpoints.save(stored, undos);
    if (!isWholeStep || !this.progress.lastStepJustStarted) return written;
    // Do not wait for Redis after the last step. Its reply would only say whether the job was
    // cancelled, and we checked that a moment ago.
    return void this.parts.lock.skipReply(written);
  }

  checkCanSaveUndosOf(plan: Plan, caller: string): void {
    if (this.parts.worker.workflows.canFind(plan)) return;
    const why = 'another worker could not find that workflow by its name';
    const fix = 'Register it with forFeature() in this app, under a "name" that no other has';
    this.decider.failForGood(this.unsaved(caller, plan, why, fix));
  }

  async undoScope(error: unknown): Promise<UndoScope> {
    this.decider.noteError(error);
    try {
      await this.parts.lock.write();
      const decision = await this.decider.decide(error);
      if (decision.next !== 'fail') return 'unsaved';
      await this.checkpoints.recordFinalFailure(failureOf(decision.error));
    } catch {
      // A write that fails gives up the lock, so `mayUndo` is now false.
    }
    return 'all';
  }

  undone(saved: Checkpoint | InnerUndo): Promise<void> {
    return this.checkpoints.markUndone(saved);
  }

  private encode({ order, beneath, success }: InnerUndo): StoredUndo {
    const { workflows } = this.parts.worker;
    const { plan, step } = success;
    if (success.needsCaller) {
      const why = `another worker could not make the component of ${step.name} for the same request`;
      throw this.unsaved(beneath.step, plan, why, 'Pass no "request" or "contextId" to that run');
    }
    try {
      const values = encodeValues(success, workflows.valuesOf(plan));
      return { ...describeUndo(success, workflows.nameOf(plan), order), values, beneath };
    } catch (error) {
      const why = 'a value that one of them needs cannot be stored';
      throw this.unsaved(beneath.step, plan, why, `${messageOf(error)} Change that`);
    }
  }

  private unsaved(caller: string, inner: Plan, why: string, fix: string): WorkflowError {
    return new WorkflowError(
      'UNSAVED_UNDO',
      `${caller} of workflow "${this.parts.queue.workflow.name}" runs workflow "${inner.name}" ` +
        `with "parent", and the job's checkpoints cannot keep its undos, because ${why}. ${fix}, ` +
        'or turn "checkpoints" off.',
    );
  }
}
