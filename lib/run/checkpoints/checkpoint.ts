import type { Plan } from '../../graph/plan.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import type { CallName } from '../effects/call-path.js';
import type { KeyedCall, Success } from '../undo/success.js';

/** A finished step, or one finished item of a step with `each`. */
export interface Checkpoint extends CallName {
  /** Its place among the job's checkpoints and saved inner undos. */
  readonly order: number;
  /** What the step returned, or its fallback. */
  readonly result: unknown;
  /** What `compensate` would be given: `[result]`, but nothing after a fallback or once undone. */
  readonly toUndo: readonly unknown[];
  /** If there is something to undo, and the step takes a `StepContext`: which keys the call has used. */
  readonly keys?: Pick<KeyedCall, 'hasReadKey' | 'beneath'> | undefined;
}

/** A success in a sub-workflow. It is saved with the checkpoint of the call that it is beneath. */
export interface InnerUndo {
  readonly order: number;
  readonly beneath: CallName;
  readonly success: Success;
}

/**
 * Which successes a failed attempt undoes: all of them, or only the unsaved ones if the next
 * attempt will resume from the checkpoints.
 */
export type UndoScope = 'all' | 'unsaved';

/** Keeps a run's checkpoints, so that another run can go on from them. */
export interface CheckpointStore {
  /** It turns false when another attempt may have the job, and may rely on what this one did. */
  readonly mayUndo: boolean;
  /**
   * Saves a finished call. The steps that depend on it wait for this, and a failure fails the call.
   * If an inner run outlives its step, its undos are saved later, with no `checkpoint`.
   */
  save(checkpoint: Checkpoint | undefined, inner: readonly InnerUndo[]): MaybePromise<void>;
  /** Fails the job for good, unless another worker could find the undos of this sub-workflow. */
  checkCanSaveUndosOf(plan: Plan, caller: string): void;
  /** Decides how much to undo after the attempt has failed with `error`. Never rejects. */
  undoScope(error: unknown): Promise<UndoScope>;
  /** Notes that a saved undo has been called. Never rejects. */
  undone(saved: Checkpoint | InnerUndo): Promise<void>;
}
