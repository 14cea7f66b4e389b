import { sourceTextsOf } from '../../graph/labels.js';
import type { Plan, PlannedStep } from '../../graph/plan.js';
import { type CallName, type CallPath, pathIdOf } from '../../run/effects/call-path.js';
import { resultsFrom } from '../../run/sources/results-reader.js';
import type { Success, UsedKey } from '../../run/undo/success.js';
import { digestOf } from '../../support/digest.js';
import { isRecord } from '../../support/objects.js';
import { isBeneath, isCallName, isIndex, type StoredBeneath } from './checks.js';
import { hasUndo } from './fingerprint.js';
import { type JobValues, malformed } from './job-values.js';

/** All that another worker needs to call an undo. Its values have not been decoded. */
export interface StoredUndo extends CallName {
  /** Its place among the records of its kind. */
  readonly order: number;
  /** The sub-workflow that has the step. A step of the job's own workflow has none. */
  readonly workflow?: string | undefined;
  /** Stands for the step's parameters, so that a changed step is not given the wrong arguments. */
  readonly takes: string;
  /** The result, and then each argument but signals and contexts. Missing if they cannot be stored. */
  readonly values?: readonly unknown[];
  readonly key?: StoredKey | undefined;
  /** For an undo that is saved with a checkpoint: that checkpoint's call. */
  readonly beneath?: CallName;
  /** Set if only a run that reaches the step again can find its component. */
  readonly needsRun?: true;
  /** Tells this undo from others with the same key, where one key can stand for several effects. */
  readonly id?: string;
}

interface StoredKey {
  readonly path: CallPath;
  readonly renewals: number;
  readonly isRead: boolean;
  readonly beneath?: StoredBeneath | undefined;
}

/** An undo without its values. */
export function describeUndo(success: Success, workflow: string | undefined, order: number) {
  const { plan, step, name, key } = success;
  const stored = { order, workflow, ...name, takes: takesOf(step, plan), key: key && write(key) };
  return stored satisfies StoredUndo;
}

/** Throws `INVALID_RESULT`. */
export function encodeValues({ step, result, args }: Success, values: JobValues): unknown[] {
  const encodedArgs = step.params.flatMap(({ source, position }, i) => {
    if (!source) return [];
    const arg = source.kind === 'results' ? { ...(args[i] as object) } : args[i];
    return [values.encodeResult(arg, `Argument ${position} of ${step.name}`, 'argument')];
  });
  return [values.encodeResult(result, `The result of ${step.name}`, 'result'), ...encodedArgs];
}

/** Throws for a damaged record. */
export function parseUndo(text: string): StoredUndo {
  const stored: unknown = JSON.parse(text);
  const isValid =
    isCallName(stored) &&
    isIndex(stored.order) &&
    typeof stored.takes === 'string' &&
    ['string', 'undefined'].includes(typeof stored.workflow) &&
    ['string', 'undefined'].includes(typeof stored.id) &&
    (stored.values === undefined || Array.isArray(stored.values)) &&
    (stored.key === undefined || isStoredKey(stored.key)) &&
    (stored.beneath === undefined || isCallName(stored.beneath));
  if (!isValid) throw malformed();
  return stored as unknown as StoredUndo;
}

/** The step of `plan` that can be given this undo's values, if it still has one. */
export function stepOf(stored: StoredUndo, plan: Plan): PlannedStep | undefined {
  const step = plan.stepNamed.get(stored.step);
  return step && hasUndo(step) && takesOf(step, plan) === stored.takes ? step : undefined;
}

/** Throws for values that cannot be read. */
export function decodeUndo(
  stored: StoredUndo,
  step: PlannedStep,
  plan: Plan,
  values: JobValues,
): Success {
  const [result, ...given] = (stored.values ?? []).map((value) => values.decode(value));
  const expected = step.params.filter(({ source }) => source).length + 1;
  if (stored.values?.length !== expected) throw malformed();
  const args = step.params.map(({ source }) => {
    const arg = source && given.shift();
    return source?.kind === 'results' ? resultsFrom(arg, source, step, plan) : arg;
  });
  const name = { step: step.name, item: stored.item, itemKey: stored.itemKey };
  return { plan, step, name, args, result, key: stored.key && read(stored.key) };
}

function takesOf(step: PlannedStep, plan: Plan): string {
  const hasContext = step.params.some(({ kind }) => kind === 'context');
  return digestOf([sourceTextsOf(step, plan).params, hasContext]);
}

function write({ call: { path, hasReadKey, beneath }, renewals }: UsedKey): StoredKey {
  return { path, renewals, isRead: hasReadKey, beneath: beneath && [...beneath] };
}

function read({ path, renewals, isRead, beneath }: StoredKey): UsedKey {
  const id = pathIdOf(path);
  const call = { id, path, renewals, hasReadKey: isRead, beneath: beneath && new Map(beneath) };
  return { call, renewals };
}

function isStoredKey(key: unknown): boolean {
  return (
    isRecord(key) &&
    isCallPath(key.path) &&
    isIndex(key.renewals) &&
    typeof key.isRead === 'boolean' &&
    isBeneath(key.beneath)
  );
}

function isCallPath(path: unknown): boolean {
  if (!isCallName(path) || typeof path.hasUndo !== 'boolean') return false;
  const { run } = path;
  if (run === undefined) return true;
  return (
    isRecord(run) &&
    isIndex(run.position) &&
    typeof run.workflow === 'string' &&
    (run.undoOf === undefined || isIndex(run.undoOf)) &&
    isCallPath(run.caller)
  );
}
