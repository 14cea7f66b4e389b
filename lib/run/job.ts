import type { Success } from './checkpoints/journal.js';

/** What a run needs to know of the queued job that it is an attempt at. */
export interface JobHooks {
  readonly id: string;
  /** The same for the job in every attempt and on every worker. */
  idempotencyKey(step: string, item: number | undefined): string;
  /** Whether an error is an order to the worker, which no step may retry or hide. */
  isControlError(error: unknown): boolean;
  /** Whether `retry` gives up on an error, unless its `retryIf` says otherwise. */
  isUnrecoverable(error: unknown): boolean;
  /** Surrounds each undo. A rejection is a failed undo. */
  aroundUndo?<T>(undo: () => Promise<T>): Promise<T>;
  /** Given when a run succeeds with undos of inner runs, for the attempt may still fail. */
  keepUndos(undoAll: (cause: unknown) => Promise<void>): void;
  /**
   * Asked once the run has rejected, about a success that came too late for it: whether another
   * attempt has the same effect, and so keeps or undoes it. `isOwn` is false for a sub-workflow's.
   */
  isUsedElsewhere(success: Success, isOwn: boolean): Promise<boolean>;
}
