import type { Workflow } from '../../container/workflow.js';
import type { Plan } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';
import type { Success } from '../../run/undo/success.js';
import { decodeUndo, stepOf, type StoredUndo } from '../formats/undo-codec.js';
import type { AttemptParts } from './worker-parts.js';

/** A stored undo that this worker can call. */
export interface FoundUndo {
  readonly workflow: Workflow;
  readonly success: Success;
}

/** Finds the workflow and step of an undo that another attempt stored, and decodes its values. */
export function findUndo(stored: StoredUndo, parts: AttemptParts): FoundUndo {
  const workflow = parts.worker.workflows.find(stored.workflow);
  if (!workflow) throw notFound(stored, parts, 'this app has no such workflow, or more than one');
  return { workflow, success: successIn(workflow.definition.plan, stored, parts) };
}

/** Throws `UNSAVED_UNDO` or `UNREADABLE_JOB`. */
export function successIn(plan: Plan, stored: StoredUndo, parts: AttemptParts): Success {
  const step = stepOf(stored, plan);
  if (!step)
    throw notFound(stored, parts, 'that step is gone, or its parameters or undo have changed');
  const values = parts.worker.workflows.valuesOf(plan);
  return values.reading('undos', () => decodeUndo(stored, step, plan, values));
}

export function labelOf({ step, workflow }: StoredUndo, { queue }: AttemptParts): string {
  return `${step} of workflow "${workflow ?? queue.workflow.name}"`;
}

function notFound(stored: StoredUndo, parts: AttemptParts, why: string): WorkflowError {
  return new WorkflowError(
    'UNSAVED_UNDO',
    `This job holds an undo of ${labelOf(stored, parts)}, but ${why}. The job keeps the undo. ` +
      'Retry it on a worker with the earlier code.',
  );
}
