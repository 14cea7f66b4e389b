import type { PlannedStep } from '../../graph/plan.js';
import type { Failure } from '../failure.js';
import type { JobHooks } from '../job.js';
import type { StepLog } from '../step-log.js';
import type { Journal, Success } from '../checkpoints/journal.js';

/** What an undo log needs of its run. */
export interface UndoHost {
  readonly stepLog: StepLog;
  readonly journal: Journal | undefined;
  /** Whether it has stopped waiting for its steps. */
  readonly isEnding: boolean;
  /** Gives whether the undo worked. Never rejects. */
  undo(success: Success): Promise<boolean>;
  readonly job: JobHooks | undefined;
  readonly parent: { readonly root: Pick<UndoHost, 'ended'> } | undefined;
  readonly ended: Promise<Failure | undefined>;
  track(step: PlannedStep, work: PromiseLike<unknown>, precedesUndo?: () => boolean): void;
  holdComponent(step: PlannedStep, work: PromiseLike<unknown>): void;
}

/** A success, with the run that can undo it: this one, or one that was started inside it. */
export interface Undo {
  readonly success: Success;
  readonly run: UndoHost;
  /** Counts across all runs, so that undos which are handed over keep their place. */
  readonly order: number;
}

let lastOrder = 0;

/** What one run would have to undo. */
export class UndoLog {
  private readonly undos = new Set<Undo>();

  constructor(private readonly run: UndoHost) {}

  get isEmpty(): boolean {
    return this.undos.size === 0;
  }

  add(success: Success): void {
    const { run } = this;
    // The step has outlasted the wait of a failed run.
    if (run.isEnding) return this.undoAfterFailure(success);
    this.undos.add({ success, run, order: ++lastOrder });
    run.journal?.succeeded(success);
  }

  /** For a run that has succeeded. Its job has a record of its own undos, but not of inner runs'. */
  offerTo(job: JobHooks): void {
    const hasInner = [...this.undos].some(({ run }) => run !== this.run);
    if (hasInner) job.keepUndos((cause) => this.undoAll(cause));
  }

  moveTo(outer: UndoLog): Undo[] {
    const moved = this.take([...this.undos]);
    for (const undo of moved) outer.undos.add(undo);
    return moved;
  }

  /** With a journal, what it keeps for a later attempt stays. */
  async undoAll(cause: unknown): Promise<void> {
    const { journal } = this.run;
    const undos = this.take([...this.undos]);
    if (journal) await journal.beginUndo(cause);
    await undoInTurn(undos, journal);
  }

  /** Undoes some once `ready` has resolved, whatever becomes of the run. */
  undoOnly(some: readonly Undo[], ready: Promise<unknown>): Promise<void> {
    const undos = this.take(some);
    const undone = ready.then(() => undoInTurn(undos, undefined));
    for (const { run, success } of undos) run.holdComponent(success.step, undone);
    return undone;
  }

  /** For a success that the run does not use, whatever its outcome. */
  undoInBackground(success: Success): void {
    this.run.track(success.step, this.run.undo(success), () => true);
  }

  /** For a success that came too late for a failed step. A job's next attempt may yet use it. */
  undoAfterFailure(success: Success): void {
    const { run } = this;
    const { step } = success;
    const { job } = run;
    const { idempotent } = step.options;
    const mayBeUsed = idempotent ?? (run.isEnding && !run.parent);
    if (!job || !mayBeUsed) return this.undoInBackground(success);
    const { ended } = run.parent?.root ?? run;
    const asked = ended.then((failure) => failure && job.isUsedElsewhere(success, !run.parent));
    const decided = asked.then(
      (isUsed) => (isUsed ? (idempotent ?? run.stepLog.keptLateSuccess(step)) : run.undo(success)),
      (error: unknown) => run.stepLog.leftToJob(step, error),
    );
    run.holdComponent(step, decided);
  }

  /** Whoever takes an undo out of the log is the only one to call it. */
  private take(undos: readonly Undo[]): Undo[] {
    return undos.filter((undo) => this.undos.delete(undo));
  }
}

/** One at a time, latest first. */
async function undoInTurn(undos: Undo[], journal: Journal | undefined): Promise<void> {
  for (const { success, run } of undos.sort((a, b) => b.order - a.order)) {
    if (journal?.isDue(success) === false) continue;
    const hasWorked = await run.undo(success);
    await journal?.undone(success, hasWorked);
  }
}
