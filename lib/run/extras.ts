import type { Trigger } from '../events/workflow-event.js';
import type { JobHooks } from './job.js';
import type { Listener } from './trace.js';
import type { CheckpointStore } from './checkpoints/checkpoint.js';

/** What the library's own callers may add to a run. */
export interface RunExtras {
  readonly trigger?: Trigger;
  /** Gets this run's events and the undos of its inner runs, and must not throw. */
  readonly listener?: Listener;
  /** For a journaled program. */
  readonly checkpoints?: CheckpointStore;
  readonly job?: JobHooks;
  /**
   * Milliseconds for which a failed run waits for its running steps, if it would not otherwise.
   * Attempts that timed out are left alone.
   */
  readonly waitForSteps?: number;
}
