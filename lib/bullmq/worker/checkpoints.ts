import type { Checkpoint, InnerUndo } from '../../run/checkpoints/checkpoint.js';
import { callIdOf } from '../../run/effects/call-path.js';
import { ignore } from '../../support/maybe-async.js';
import { listed } from '../../support/text.js';
import { graphChanged } from '../errors.js';
import type { CheckpointCodec, StoredCheckpoint } from '../formats/checkpoint-codec.js';
import type { Failure } from '../formats/failure.js';
import { hasUndo } from '../formats/fingerprint.js';
import { malformed } from '../formats/job-values.js';
import { parseUndo, type StoredUndo } from '../formats/undo-codec.js';
import { FIELD, type Fields, fieldsUnder, isCheckpointField } from '../redis/fields.js';
import type { GraphChange } from './graphs.js';
import { findUndo, type FoundUndo } from './stored-undos.js';
import type { AttemptParts } from './worker-parts.js';

/** The checkpoints of one job: a field each, so that a save costs the same however many there are. */
export class Checkpoints {
  /** From earlier attempts, in the order in which they were saved. */
  saved: readonly Checkpoint[] = [];
  /** The undos of sub-workflows that were saved with those. */
  innerUndos: readonly (InnerUndo & FoundUndo)[] = [];
  nextOrder = 0;
  /** The job's final failure, if an earlier attempt recorded one and did not finish undoing. */
  failure: Failure | undefined = undefined;
  /** Whether the job has dropped checkpoints, for a retry by hand or because its graph has changed. */
  hasDropped = false;
  /** The calls that this attempt has undone, but could not mark as undone, by their id. */
  readonly unmarked = new Set<string>();
  private readonly codec: CheckpointCodec;
  private hasHeader = false;

  constructor(private readonly parts: AttemptParts) {
    this.codec = parts.queue.checkpointCodec;
  }

  /** Throws `GRAPH_CHANGED`, `UNREADABLE_JOB` or `UNSAVED_UNDO`, and has then written nothing. */
  async load(fields: Fields): Promise<void> {
    const { codec, parts } = this;
    if (!hasCheckpoints(fields)) return;
    const fingerprint = codec.fingerprintIn(fields[FIELD.header]);
    const finalText = fields[FIELD.finalFailure];
    const final = finalText === undefined ? undefined : codec.readFinalFailure(finalText);
    const stored = this.parse(fields);
    const inner = this.parseInnerUndos(fields, stored);
    // A job that has failed for good runs again only after a stall or a retry by hand.
    const isRetriedByHand = final?.stalls === parts.job.stalledCounter;
    const isUndone = inner.length === 0 && !stored.some((each) => this.awaitsUndo(each, fields));
    if (isRetriedByHand && isUndone) {
      this.hasDropped = true;
      return parts.lock.write({}, Object.keys(fields).filter(isCheckpointField));
    }

    this.innerUndos = inner.map((undo) => {
      return { order: undo.order, beneath: undo.beneath!, ...findUndo(undo, parts) };
    });
    if (fingerprint === codec.fingerprint) this.restore(stored, fields);
    else await this.carryOver(stored, fields, await this.changeFrom(fingerprint));
    this.nextOrder =
      [...stored, ...inner].reduce((last, { order }) => Math.max(last, order), 0) + 1;
    if (final) await this.recordFinalFailure((this.failure = final.failure));
  }

  /** In one write, so that no step counts as saved without the undos of its sub-workflows. */
  save(stored: StoredCheckpoint | undefined, inner: readonly StoredUndo[]): Promise<void> {
    const fields = stored ? { [fieldOf(stored)]: JSON.stringify(stored) } : {};
    for (const undo of inner) fields[FIELD.innerUndo + undo.order] = JSON.stringify(undo);
    return this.write(fields);
  }

  recordFinalFailure(failure: Failure): Promise<void> {
    const text = JSON.stringify({ failure, stalls: this.parts.job.stalledCounter });
    return this.write({ [FIELD.finalFailure]: text });
  }

  /** Never rejects. A write that fails gives up the lock, and the next attempt repeats the undo. */
  markUndone(saved: Checkpoint | InnerUndo): Promise<void> {
    if ('success' in saved) return this.write({}, [FIELD.innerUndo + saved.order]).catch(ignore);
    const id = callIdOf(saved);
    return this.write({ [FIELD.undone + id]: '1' }).catch(() => void this.unmarked.add(id));
  }

  /** A step that no longer has an undo would never be marked as undone, so it does not count. */
  private awaitsUndo(stored: StoredCheckpoint, fields: Fields): boolean {
    const step = this.codec.steps.get(stored.step);
    return withoutUndone(stored, fields).undo.length > 0 && (!step || hasUndo(step));
  }

  private restore(stored: readonly StoredCheckpoint[], fields: Fields): void {
    this.saved = stored.map((each) => this.codec.decode(withoutUndone(each, fields)));
  }

  private async changeFrom(fingerprint: string): Promise<GraphChange> {
    const { checkpoints } = this.parts.queue.options;
    if (typeof checkpoints !== 'object' || !checkpoints.acrossChanges) {
      throw this.otherGraph(': steps, types or links have changed, and "acrossChanges" is off');
    }
    const read = () => this.parts.lock.readGraph(fingerprint);
    const change = await this.parts.worker.graphs.changeFrom(fingerprint, read);
    if (!change) throw this.otherGraph(', which no worker of this release has had');
    return change;
  }

  /** Turns the checkpoints of an earlier graph into those of this one, in one write, or throws. */
  private async carryOver(stored: StoredCheckpoint[], fields: Fields, change: GraphChange) {
    const dropped = stored.filter((each) => !change.keeps(each));
    const callers = new Set(this.innerUndos.map(({ beneath }) => callIdOf(beneath)));
    const toUndo = dropped.filter(
      (each) => withoutUndone(each, fields).undo.length > 0 || callers.has(callIdOf(each)),
    );
    if (toUndo.length > 0) {
      const steps = listed([...new Set(toUndo.map(({ step }) => step))]);
      throw this.otherGraph(`, and this one can neither keep nor undo ${steps}`);
    }
    const rewritten: Fields = {};
    const kept = stored
      .filter((each) => change.keeps(each))
      .map((each) => {
        if (!change.needsUndo(each)) return each;
        const withUndo = { ...each, undo: [[]] };
        rewritten[fieldOf(each)] = JSON.stringify(withUndo);
        return withUndo;
      });
    this.restore(kept, fields);
    this.hasDropped = dropped.length > 0;
    const removed = dropped.flatMap((each) => [fieldOf(each), FIELD.undone + callIdOf(each)]);
    await this.write(rewritten, removed);
  }

  private otherGraph(detail: string): Error {
    return graphChanged(this.codec.plan.name, `has checkpoints of another graph${detail}`);
  }

  private parse(fields: Fields): StoredCheckpoint[] {
    const isCheckpoint = (name: string) =>
      isCheckpointField(name) && !name.startsWith(FIELD.innerUndo);
    return [FIELD.step, FIELD.item]
      .flatMap((prefix) => fieldsUnder(fields, prefix).filter(([id]) => isCheckpoint(prefix + id)))
      .map(([id, text]) => this.codec.parse(id, text))
      .sort((a, b) => a.order - b.order);
  }

  private parseInnerUndos(fields: Fields, checkpoints: readonly StoredCheckpoint[]): StoredUndo[] {
    const calls = new Set(checkpoints.map(callIdOf));
    return this.parts.queue.values.reading('checkpoints', () =>
      fieldsUnder(fields, FIELD.innerUndo).map(([order, text]) => {
        const undo = parseUndo(text);
        const hasCaller = undo.beneath !== undefined && calls.has(callIdOf(undo.beneath));
        if (order !== `${undo.order}` || !hasCaller) throw malformed();
        return undo;
      }),
    );
  }

  /** Adds the header to each write until Redis has confirmed one, since any may arrive first. */
  private write(fields: Fields, removed?: readonly string[]): Promise<void> {
    if (this.hasHeader) return this.parts.lock.write(fields, removed);
    this.parts.worker.graphs.publish();
    const written = this.parts.lock.write(
      { [FIELD.header]: this.codec.header, ...fields },
      removed,
    );
    return written.then(() => void (this.hasHeader = true));
  }
}

export function hasCheckpoints(fields: Fields): boolean {
  return Object.keys(fields).some(isCheckpointField);
}

/** The steps that have a checkpoint, whether or not it can be read. */
export function savedStepsIn(fields: Fields): string[] {
  return fieldsUnder(fields, FIELD.step)
    .map(([step]) => step)
    .sort();
}

function fieldOf(stored: StoredCheckpoint): string {
  return (stored.item === undefined ? FIELD.step : FIELD.item) + callIdOf(stored);
}

function withoutUndone(stored: StoredCheckpoint, fields: Fields): StoredCheckpoint {
  return FIELD.undone + callIdOf(stored) in fields ? { ...stored, undo: [] } : stored;
}
