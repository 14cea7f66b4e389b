import { WorkflowError } from '../../model/errors.js';
import { pathIdOf } from '../../run/effects/call-path.js';
import type { Failure } from '../../run/failure.js';
import type { JobHooks } from '../../run/job.js';
import type { Undoer } from '../../run/undo/success.js';
import type { UndoLog } from '../../run/undo/undo-log.js';
import { unfinishedUndo } from '../../run/undo/undo.js';
import type { StoredUndo } from '../formats/undo-codec.js';
import type { Decider } from './decider.js';
import type { JobEffects } from './job-effects.js';
import { findUndo, type FoundUndo, labelOf, successIn } from './stored-undos.js';
import type { AttemptParts } from './worker-parts.js';

/**
 * The undos that failed or were cut off in earlier attempts of a job. Each may have worked, so its
 * step has no key that is safe to use until the undo has been repeated and has succeeded.
 */
export class UnfinishedUndos {
  private readonly found: FoundUndo[] = [];
  /**
   * Those that cannot be repeated at the start, as their values were not stored or only a run can
   * find their component. Each is removed when a run repeats it.
   */
  private readonly left = new Set<StoredUndo>();

  /** Throws `UNSAVED_UNDO` or `UNREADABLE_JOB`, and changes nothing in Redis. */
  constructor(
    stored: readonly StoredUndo[],
    private readonly parts: AttemptParts,
    private readonly effects: JobEffects,
    private readonly decider: Decider,
  ) {
    for (const undo of stored) {
      if (undo.values && !undo.needsRun) this.found.push(findUndo(undo, parts));
      else this.left.add(undo);
    }
  }

  /**
   * Repeats them before any step is called, and throws if one fails again. A job that has failed for
   * good is about to call the undos in `log` anyway, so those are left to their place in the order.
   */
  async repeat(job: JobHooks, log: UndoLog | undefined): Promise<void> {
    let failure: Failure | undefined;
    for (const { workflow, success } of this.found) {
      if (this.decider.isFinal && log?.hasCall(success.key!.call.id)) continue;
      const failed = await (await workflow.undoer(job)).undo(success, { reason: 'repeat' });
      failure ??= failed && {
        error: unfinishedUndo(success.step.name, workflow.name, failed.error),
      };
    }
    for (const undo of this.left) {
      const { path, renewals } = undo.key!;
      if (!undo.values) this.decider.failForGood(this.unrepeatable(undo));
      else job.effects.addUnfinished(pathIdOf(path), renewals, (run) => this.repeatIn(run, undo));
    }
    if (failure) throw failure.error;
  }

  /** For a job that has ended for good: names in its status the undos that were never repeated. */
  reportLeft(): void {
    for (const undo of this.left) this.effects.noteUnrepeated(undo);
  }

  private async repeatIn(run: Undoer, undo: StoredUndo): Promise<Failure | undefined> {
    const success = this.decider.orFailForGood(() => successIn(run.plan, undo, this.parts));
    this.left.delete(undo);
    return run.undo(success, { reason: 'repeat' });
  }

  private unrepeatable(undo: StoredUndo): WorkflowError {
    return new WorkflowError(
      'UNSAVED_UNDO',
      `The undo of ${labelOf(undo, this.parts)} failed or was cut off, and cannot be repeated, ` +
        "because the step's result or arguments cannot be stored in a job. It may have worked, so " +
        'the step is not called again. Check its effect by hand, and enqueue the input under a new ' +
        'id. To prevent this, keep to plain data, and list its classes in the queue\'s "classes".',
    );
  }
}
