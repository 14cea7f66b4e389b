import type { MaybePromise } from '../../support/maybe-async.js';

/** A finished step, or one finished item of a step with `each`. */
export interface Checkpoint {
  readonly step: string;
  readonly item?: number;
  /** What the step returned, or its fallback. */
  readonly result: unknown;
  /** What `compensate` would be given: `[result]`, but nothing after a fallback or once undone. */
  readonly toUndo: readonly unknown[];
}

/** `unsaved` when another run will go on from the checkpoints, `none` when one may have already. */
export type UndoScope = 'all' | 'unsaved' | 'none';

/** Keeps a run's checkpoints, so that another run can go on from them. */
export interface CheckpointStore {
  /** Whether a later run skips the steps that this one saves. If not, it is only asked what to undo. */
  readonly isDurable?: boolean;
  /** From earlier runs, in the order in which they were saved. */
  readonly saved: readonly Checkpoint[];
  /** Steps that depend on this one wait for it. A failure fails the step. */
  save(checkpoint: Checkpoint): MaybePromise<void>;
  /** Which successes this failed run must undo. Never rejects. */
  undoScope(error: unknown): Promise<UndoScope>;
  /** Gives whether the run may go on undoing. Never rejects. */
  undone(checkpoint: Checkpoint, hasWorked: boolean): Promise<boolean>;
}
