// What the library keeps about a job is in fields of BullMQ's own hash for that job, so it is removed
// with the job. docs/queues.md describes them.

export type Fields = Record<string, string>;

/**
 * Begins the name of each record that a worker of an earlier release would misread by ignoring it.
 * That worker takes the record for a damaged checkpoint and refuses the job. So a job is closed to
 * it for exactly as long as it holds such a record.
 */
const FORMAT_3 = 'tw:item:v3:';

export const FIELD = {
  all: 'tw:',
  header: 'tw:checkpoints',
  step: 'tw:step:',
  item: 'tw:item:',
  undone: 'tw:undone:',
  finalFailure: 'tw:verdict',
  progress: 'tw:progress',
  startsToUndo: 'tw:starts-to-undo',
  /** The renewals of a call of the job's own run. The keys beneath the call change with it. */
  renewedBase: 'tw:renewed:',
  /** The renewals of any one call, which change no other key. */
  renewed: `${FORMAT_3}renewed:`,
  /** An undo that has been begun, and has not succeeded. */
  undoing: `${FORMAT_3}undoing:`,
  /** The undo of a sub-workflow's step, saved with a checkpoint. */
  innerUndo: `${FORMAT_3}inner:`,
  /** A step whose items this job keys by `itemKey`. */
  keyedByItem: `${FORMAT_3}keyed:`,
  /** The steps of other workflows that had an `itemKey` when this job began. */
  itemKeys: 'tw:item-keys',
  note: 'tw:note:',
  used: 'tw:used:',
  failedUndos: 'tw:failed-undos',
  /** For an undo that can be repeated: its entry in `failedUndos`, or '' once it has succeeded. */
  undoOutcome: 'tw:undo-outcome:',
  /** For a late success that has waited for its job: its entry in `failedUndos`, should it stand. */
  lateSuccess: 'tw:late:',
  /** Of the queue's `meta` hash, not of a job's. */
  graph: 'tw:graph:',
} as const;

/** The fields whose names begin with `prefix`: the rest of each name, with its value. */
export function fieldsUnder(fields: Fields, prefix: string): [string, string][] {
  const found = Object.entries(fields).filter(([name]) => name.startsWith(prefix));
  return found.map(([name, text]) => [name.slice(prefix.length), text]);
}

/** Whether a field is part of a job's checkpoints, as opposed to its record of effects. */
export function isCheckpointField(name: string): boolean {
  const isUnder = (prefix: string) => name.startsWith(prefix);
  const { header, step, item, undone, finalFailure, renewed, undoing, keyedByItem } = FIELD;
  return (
    [header, step, item, undone, finalFailure].some(isUnder) &&
    ![renewed, undoing, keyedByItem].some(isUnder)
  );
}
