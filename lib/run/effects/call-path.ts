// The address of a call, which is the same in every attempt and on every worker. Idempotency keys
// and the fields of stored jobs are made from it, so a change here is a change of format.
import { digestOf } from '../../support/digest.js';

/** One call within a run: a step, or one item of a step with `each`. */
export interface CallName {
  readonly step: string;
  /** The item's index. */
  readonly item?: number | undefined;
  /** What `itemKey` gave for the item. It then counts in place of the index. */
  readonly itemKey?: string | undefined;
}

export interface CallPath extends CallName {
  readonly hasUndo: boolean;
  /** The inner run that made the call. A call of the outermost run has none. */
  readonly run?: RunPath | undefined;
}

/** A run that was started with `parent`. */
export interface RunPath {
  readonly caller: CallPath;
  /** Its number, from 1, among the runs that one attempt of the caller starts. */
  readonly position: number;
  readonly workflow: string;
  /** Set if the caller's undo started the run: how often the key being undone had been renewed. */
  readonly undoOf?: number | undefined;
}

/** Names a call within its run. The quotes keep an item's key apart from an index. */
export function callIdOf({ step, item, itemKey }: CallName): string {
  if (itemKey !== undefined) return `${JSON.stringify(itemKey)}:${step}`;
  return item === undefined ? step : `${item}:${step}`;
}

/** Names a call among all those beneath the outermost run. */
export function pathIdOf(path: CallPath): string {
  return path.run ? `${runIdOf(path.run)}/${callIdOf(path)}` : callIdOf(path);
}

export function runIdOf({ caller, position, workflow, undoOf }: RunPath): string {
  const undo = undoOf === undefined ? '' : `undo${undoOf}:`;
  return `${pathIdOf(caller)}/${undo}${position}:${JSON.stringify(workflow)}`;
}

/** What the keys of one run or job are made from. */
export interface KeySource {
  /** Sets this run or job apart from every other. */
  readonly owner: readonly unknown[];
  /**
   * For a call of the outermost run: the keys beneath it derive from its key after this many
   * renewals.
   */
  baseOf(callId: string): number;
}

/** A call's idempotency key, after it has been renewed `renewals` times. */
export function keyAt(path: CallPath, renewals: number, source: KeySource): string {
  const { run, step, hasUndo } = path;
  if (!run) return digestOf([...source.owner, callIdOf(path), renewals]);
  const { caller, position, workflow, undoOf } = run;
  // Renewing the caller's key must not change the keys beneath it, which have their own renewals.
  const base = undoOf ?? (caller.run ? 0 : source.baseOf(callIdOf(caller)));
  const identity = [keyAt(caller, base, source), undoOf !== undefined, position, workflow];
  const parts = [identity, hasUndo ? levelsOf(run) : [], step, path.itemKey ?? path.item];
  return digestOf(renewals === 0 ? parts : [...parts, renewals]);
}

/** This adds nothing to a key's meaning, but the jobs that release 0.2 began have it in theirs. */
function levelsOf({ caller, undoOf }: RunPath): unknown[] {
  return [...(caller.run ? levelsOf(caller.run) : []), undoOf === undefined ? 0 : 'undo'];
}
