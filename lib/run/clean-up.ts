import type { Failure } from './failure.js';
import type { RunHandle } from './run-handle.js';
import type { Scope } from './scope.js';
import type { UndoLog } from './undo/undo-log.js';

/**
 * Undoes a run that has failed, and disposes its components. It gives the run's final failure, since
 * a failed disposal fails a run that had succeeded. Never rejects.
 */
export async function cleanUp(
  run: RunHandle,
  failure: Failure | undefined,
  undoLog: UndoLog | undefined,
  scope: Scope | undefined,
): Promise<Failure | undefined> {
  if (failure) await undoLog?.undoAll(failure.error, run);
  try {
    await scope?.dispose();
  } catch (error) {
    if (failure || run.lifecycle.state === 'ended') {
      scope!.report(error);
    } else {
      failure = { error };
      await undoLog?.undoAll(error, run);
    }
  }
  await scope?.disposeAdopted();
  return failure;
}
