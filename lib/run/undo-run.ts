import { ignore } from '../support/maybe-async.js';
import type { JobHooks } from './job.js';
import type { Program } from './program.js';
import { RunParts, type Scheduler } from './run-parts.js';
import { Trace } from './trace.js';
import type { Undoer } from './undo/success.js';
import type { UndoLog } from './undo/undo-log.js';

const NO_STEPS: Scheduler = {
  input: undefined,
  isIdle: true,
  runningSteps: () => [],
  stop: ignore,
  settle: ignore,
};

/** Undoes what earlier attempts of a job did in one workflow, on components made for each undo. */
export function undoerFor(program: Program, job: JobHooks): Undoer {
  return endedRun(program, job);
}

/**
 * Undoes what is in a job's log while no run is in progress. Observers see this as a run that failed
 * with `cause`. Never rejects.
 */
export async function undoJob(program: Program, job: JobHooks, log: UndoLog, cause: unknown) {
  const run = endedRun(program, job);
  run.trace?.runStarted('call');
  await log.undoAll(cause, run);
  run.trace?.runEnded({ error: cause });
}

function endedRun(program: Program, job: JobHooks): RunParts {
  const run = new RunParts(program, NO_STEPS, undefined, { job });
  const { events } = program.environment;
  // It has no steps, so this ends it. The trace is added afterwards, so that no event reports this end.
  run.stepsEnded();
  if (events.observed) run.trace = new Trace(run, events);
  return run;
}
