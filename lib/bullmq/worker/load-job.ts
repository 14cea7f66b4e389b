// Reads a job and what its earlier attempts stored, and prepares one attempt from that.
import { AsyncResource } from 'node:async_hooks';
import { Journal } from '../../run/checkpoints/journal.js';
import { restoreSuccesses } from '../../run/checkpoints/restore.js';
import type { JobHooks } from '../../run/job.js';
import { UndoLog } from '../../run/undo/undo-log.js';
import { inOwnContext } from '../../support/clean-context.js';
import { reviveError } from '../formats/failure.js';
import { userIdOf } from '../formats/ids.js';
import type { JobData } from '../formats/job-codec.js';
import type { Fields } from '../redis/fields.js';
import { ArgumentWatch } from './argument-watch.js';
import { Checkpoints } from './checkpoints.js';
import type { Decider } from './decider.js';
import { ItemKeying } from './item-keying.js';
import { JobEffects } from './job-effects.js';
import { NoCheckpoints, WithCheckpoints } from './job-journal.js';
import type { JobNotes } from './job-notes.js';
import type { LateAnswers } from './late-answers.js';
import type { Progress } from './progress.js';
import { isControlError, isUnrecoverable } from './retries.js';
import { UnfinishedUndos } from './unfinished-undos.js';
import type { AttemptParts } from './worker-parts.js';

/** The parts of an attempt that exist before its job has been read. */
export interface Loading extends AttemptParts {
  readonly decider: Decider;
  readonly progress: Progress;
  readonly notes: JobNotes;
  readonly lateAnswers: LateAnswers;
}

export interface LoadedJob extends JobData {
  readonly hooks: JobHooks;
  readonly keying: ItemKeying;
  /** Missing if the job can have nothing to undo and nothing to save. */
  readonly undoLog: UndoLog | undefined;
  readonly unfinished: UnfinishedUndos | undefined;
}

/**
 * `fields` is missing for a new job, whose fields were not read. Throws `UNREADABLE_JOB`,
 * `GRAPH_CHANGED` or `UNSAVED_UNDO` before it has written anything, so a refused job stays as it
 * was.
 */
export async function loadJob(parts: Loading, fields: Fields | undefined): Promise<LoadedJob> {
  const { queue, job, decider } = parts;
  const data = queue.codec.readJob(job.data);
  const checkpoints = new Checkpoints(parts);
  const effects = new JobEffects(parts, parts.notes, parts.lateAnswers, checkpoints);
  const keying = new ItemKeying(parts, decider);
  let unfinished: UnfinishedUndos | undefined;
  if (fields && Object.keys(fields).length > 0) {
    const stored = effects.load(fields);
    if (stored.length > 0) unfinished = new UnfinishedUndos(stored, parts, effects, decider);
    keying.load(fields);
    await checkpoints.load(fields);
  }
  if (checkpoints.failure)
    decider.failForGood(reviveError(checkpoints.failure), { overrules: true });

  // A job that has checkpoints goes on with them, even on a worker that would begin none.
  const isDurable = !!queue.options.checkpoints || checkpoints.saved.length > 0;
  const hooks: JobHooks = {
    id: userIdOf(job.id!, job.data),
    effects: effects.record,
    repeatsSteps: !isDurable || checkpoints.hasDropped,
    otherAttempts: parts.lateAnswers,
    isControlError,
    isUnrecoverable,
    usesItemKey: (step, plan) => keying.usesItemKey(step, plan),
    aroundUndo: inContextOf(data, parts),
    undoFailed: (success, error) => effects.noteFailure(success, error),
    undoPutOff: (success) => effects.notePutOff(success),
  };
  let undoLog: UndoLog | undefined;
  if (isDurable) undoLog = resume(checkpoints, data, hooks, parts);
  else if (queue.mayUndo) undoLog = new UndoLog(new Journal(new NoCheckpoints(parts, decider)));
  for (const { order, beneath, success, workflow } of checkpoints.innerUndos) {
    undoLog!.restore(success, { order, beneath, success }, await workflow.undoer(hooks));
  }
  return { input: data.input, context: data.context, hooks, keying, undoLog, unfinished };
}

/** Makes the log of a job with checkpoints, with the undos of its own saved steps in it. */
function resume(checkpoints: Checkpoints, data: JobData, job: JobHooks, parts: Loading): UndoLog {
  const { queue, decider, progress } = parts;
  const { saved } = checkpoints;
  const watch = new ArgumentWatch(queue, progress.running);
  watch.watchInput(data.input);
  progress.resume(saved, watch);
  for (const checkpoint of saved) watch.watchResult(checkpoint);

  const store = new WithCheckpoints(parts, decider, checkpoints, progress, watch);
  const undoLog = new UndoLog(new Journal(store, saved, checkpoints.nextOrder));
  if (saved.length === 0) return undoLog;
  const { plan } = queue.checkpointCodec;
  for (const [checkpoint, success] of restoreSuccesses(saved, plan, data.input, job.effects)) {
    undoLog.restore(success, checkpoint);
  }
  return undoLog;
}

/** Gives each undo a `restore` of its own, since the failure may have spoilt the run's transaction. */
function inContextOf(data: JobData, { queue: { context } }: Loading): JobHooks['aroundUndo'] {
  if (!context) return undefined;
  const outside = new AsyncResource('TypedWorkflowJob');
  return (undo) =>
    outside.runInAsyncScope(() => inOwnContext(() => context.restore(data.context, undo)));
}
