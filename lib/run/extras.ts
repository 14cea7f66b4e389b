import type { Trigger } from '../events/workflow-event.js';
import type { JobHooks, StepProgress } from './job.js';
import type { UndoLog } from './undo/undo-log.js';

/** Counts the user's code that is running, even after the run has stopped waiting for it. */
export interface WorkCounter {
  workBegan(): void;
  workEnded(): void;
}

/** What the library's own callers may add to a run. */
export interface RunExtras {
  readonly trigger?: Trigger;
  readonly job?: JobHooks;
  readonly progress?: StepProgress;
  /** The run's steps count as one piece of work, and so does each attempt that may outlast them. */
  readonly work?: WorkCounter;
  /**
   * A job's own log, with its journal and the undos of earlier attempts. The job can still undo what
   * is in it after the run has succeeded.
   */
  readonly undoLog?: UndoLog;
}
