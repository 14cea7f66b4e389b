import type { Failure } from './failure.js';
import type { Scope } from './scope.js';
import type { UndoLog } from './undo/undo-log.js';

interface EndingRun {
  /** A run that does not wait for its steps rejects before it is cleaned up. */
  readonly isSettled: boolean;
  settle(failure: Failure | undefined): void;
}

/**
 * Undoes a run that has failed, disposes its components, and settles it. A failed disposal fails a
 * run that had succeeded. Never rejects.
 */
export async function cleanUp(
  run: EndingRun,
  failure: Failure | undefined,
  undoLog: UndoLog | undefined,
  scope: Scope | undefined,
): Promise<void> {
  if (failure) await undoLog?.undoAll(failure.error);
  try {
    await scope?.dispose();
  } catch (error) {
    if (failure || run.isSettled) {
      scope!.report(error);
    } else {
      failure = { error };
      await undoLog?.undoAll(error);
    }
  }
  await scope?.disposeAdopted();
  run.settle(failure);
}
