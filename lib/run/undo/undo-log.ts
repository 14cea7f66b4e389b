import type { Checkpoint, InnerUndo } from '../checkpoints/checkpoint.js';
import type { Journal } from '../checkpoints/journal.js';
import type { CallName } from '../effects/call-path.js';
import type { RunKeys } from '../effects/run-keys.js';
import type { Success, Undoer } from './success.js';

export interface Undo {
  readonly success: Success;
  /** The run that can undo it. If an earlier attempt of a job made the call, any run of the job can. */
  readonly run: Undoer | undefined;
  /** Undos are called from the highest down. */
  readonly order: number;
}

let lastOrder = 0;

/** What one run would have to undo: its own successes, and those that inner runs have handed over. */
export class UndoLog {
  private readonly undos = new Set<Undo>();

  /** Only the log of a job's own run has a journal. */
  constructor(readonly journal?: Journal) {}

  get isEmpty(): boolean {
    return this.undos.size === 0;
  }

  /** Without `order` it goes after all others, in whichever run's log they are. */
  add(success: Success, run: Undoer | undefined, order = ++lastOrder): void {
    this.undos.add({ success, run, order });
  }

  /** Adds a success that an earlier attempt saved. One of a sub-workflow comes with its `run`. */
  restore(success: Success, saved: Checkpoint | InnerUndo, run?: Undoer): void {
    this.journal!.restored(success, saved);
    this.add(success, run, saved.order);
  }

  hasCall(id: string): boolean {
    return [...this.undos].some(({ success }) => success.key?.call.id === id);
  }

  /** Hands everything over to the log of the run whose call `beneath` started this one's run. */
  moveTo(outer: UndoLog, beneath: CallName): Undo[] {
    const moved = this.take([...this.undos]);
    for (const undo of moved) outer.undos.add(undo);
    outer.journal?.received(moved.map(({ order, success }) => ({ order, beneath, success })));
    return moved;
  }

  /**
   * Undoes the successes one at a time, latest first, except those that a journal keeps for the job's
   * next attempt. `run` undoes those of earlier attempts. Never rejects.
   */
  async undoAll(cause: unknown, run: Undoer & { keys(): RunKeys }): Promise<void> {
    const { journal } = this;
    const undos = this.take([...this.undos]);
    if (journal && undos.length > 0) await journal.beginUndo(cause);
    for (const { success, run: own = run } of latestFirst(undos)) {
      if (journal?.isDue(success) === false) continue;
      const failure = await own.undo(
        success,
        journal && { onEnded: () => journal.undone(success) },
      );
      // The steps after a sub-workflow depend on what it did. The job's run must hear of this undo
      // from here, since one that an earlier attempt saved has no link to that run.
      const caller = failure ? undefined : journal?.callerOf(success);
      if (caller) run.keys().undone(run.plan.stepNamed.get(caller)!);
    }
  }

  /** Undoes what the runs of one failed attempt handed over, once `ready` has resolved. */
  discard(handedOver: readonly Undo[], beneath: CallName, ready: Promise<unknown>): Promise<void> {
    const undos = latestFirst(this.take(handedOver));
    const undone = ready.then(async () => {
      for (const { success, run } of undos) await run!.undo(success);
    });
    for (const { success, run } of undos) {
      this.journal?.discarded(beneath, success);
      run!.holdComponent(success.step, undone);
    }
    return undone;
  }

  /** Whoever takes an undo out of the log is the only one to call it. */
  private take(undos: readonly Undo[]): Undo[] {
    return undos.filter((undo) => this.undos.delete(undo));
  }
}

/** Of two with the same order, the one that was added last comes first. */
function latestFirst(undos: Undo[]): Undo[] {
  return undos.sort((a, b) => a.order - b.order).reverse();
}
