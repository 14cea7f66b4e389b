import type { Job } from 'bullmq';
import type { Checkpoint } from '../../run/checkpoints/checkpoint.js';
import { listed } from '../../support/text.js';
import { graphChanged } from '../errors.js';
import type { CheckpointCodec, StoredCheckpoint } from '../formats/checkpoint-codec.js';
import type { Failure } from '../formats/failure.js';
import { hasUndo } from '../formats/fingerprint.js';
import { callIdOf } from '../formats/ids.js';
import type { QueueParts } from '../queue-parts.js';
import type { Fields } from '../redis/job-records.js';
import { FIELD } from '../redis/scripts.js';
import type { GraphChange, Graphs } from './graphs.js';
import type { JobLock } from './job-lock.js';

/** The checkpoints of one job: a field each, so that a save costs the same however many there are. */
export class Checkpoints {
  /** From earlier attempts, in the order in which they were saved. */
  saved: readonly Checkpoint[] = [];
  /** What an earlier attempt failed with for good, before it was cut off while undoing. */
  failure: Failure | undefined = undefined;
  private readonly codec: CheckpointCodec;
  private count = 0;
  private hasHeader = false;

  constructor(
    private readonly job: Job,
    private readonly lock: JobLock,
    private readonly parts: QueueParts,
    private readonly graphs: Graphs,
  ) {
    this.codec = parts.checkpointCodec;
  }

  /** Throws `GRAPH_CHANGED` or `UNREADABLE_JOB`, and has then written nothing. */
  async load(fields: Fields): Promise<void> {
    const { codec } = this;
    if (!hasCheckpoints(fields)) return;
    const fingerprint = codec.fingerprintIn(fields[FIELD.header]);
    const finalText = fields[FIELD.finalFailure];
    const final = finalText === undefined ? undefined : codec.readFinalFailure(finalText);
    const stored = this.parse(fields);
    const isRetriedByHand = final?.stalls === this.job.stalledCounter;
    if (isRetriedByHand && !stored.some((each) => this.awaitsUndo(each, fields))) {
      // The job starts over.
      return this.lock.write({}, Object.keys(fields).filter(isCheckpointField));
    }

    if (fingerprint === codec.fingerprint) this.restore(stored, fields);
    else await this.carryOver(stored, fields, await this.changeFrom(fingerprint));
    this.count = (stored.at(-1)?.order ?? 0) + 1;
    if (final) await this.recordFinalFailure((this.failure = final.failure));
  }

  /** Throws at once for a result that cannot be stored. */
  encode(checkpoint: Checkpoint): StoredCheckpoint {
    return this.codec.encode(checkpoint, this.count++);
  }

  save(stored: StoredCheckpoint): Promise<void> {
    return this.write({ [fieldOf(stored)]: JSON.stringify(stored) });
  }

  recordFinalFailure(failure: Failure): Promise<void> {
    const text = JSON.stringify({ failure, stalls: this.job.stalledCounter });
    return this.write({ [FIELD.finalFailure]: text });
  }

  markUndone(checkpoint: Checkpoint, withIt: Fields): Promise<void> {
    return this.write({ [FIELD.undone + callIdOf(checkpoint)]: '1', ...withIt });
  }

  /** A step that has lost its undo is never marked as undone. */
  private awaitsUndo(stored: StoredCheckpoint, fields: Fields): boolean {
    const step = this.codec.steps.get(stored.step);
    return withoutUndone(stored, fields).undo.length > 0 && (!step || hasUndo(step));
  }

  private restore(stored: readonly StoredCheckpoint[], fields: Fields): void {
    this.saved = stored.map((each) => this.codec.decode(withoutUndone(each, fields)));
  }

  private async changeFrom(fingerprint: string): Promise<GraphChange> {
    const { checkpoints } = this.parts.options;
    if (typeof checkpoints !== 'object' || !checkpoints.acrossChanges) {
      throw this.otherGraph(': steps, types or links have changed, and "acrossChanges" is off');
    }
    const read = () => this.lock.readGraph(fingerprint);
    const change = await this.graphs.changeFrom(fingerprint, read);
    if (!change) throw this.otherGraph(', which no worker of this release has had');
    return change;
  }

  /** Makes them the checkpoints of this graph, in one write, or changes nothing. */
  private async carryOver(stored: StoredCheckpoint[], fields: Fields, change: GraphChange) {
    const dropped = stored.filter((each) => !change.keeps(each));
    const toUndo = dropped.filter((each) => withoutUndone(each, fields).undo.length > 0);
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
    const removed = dropped.flatMap((each) => [fieldOf(each), FIELD.undone + callIdOf(each)]);
    await this.write(rewritten, removed);
  }

  private otherGraph(detail: string): Error {
    return graphChanged(this.codec.plan.name, `has checkpoints of another graph${detail}`);
  }

  private parse(fields: Fields): StoredCheckpoint[] {
    return [FIELD.step, FIELD.item]
      .flatMap((prefix) =>
        suffixesOf(fields, prefix).map((id) => this.codec.parse(id, fields[prefix + id]!)),
      )
      .sort((a, b) => a.order - b.order);
  }

  /** Until one write has landed, each carries the header. */
  private write(fields: Fields, removed?: readonly string[]): Promise<void> {
    if (this.hasHeader) return this.lock.write(fields, removed);
    this.graphs.publish();
    const written = this.lock.write({ [FIELD.header]: this.codec.header, ...fields }, removed);
    return written.then(() => void (this.hasHeader = true));
  }
}

export function hasCheckpoints(fields: Fields): boolean {
  return Object.keys(fields).some(isCheckpointField);
}

/** The steps that have a checkpoint, whether or not it can be read. */
export function savedStepsIn(fields: Fields): string[] {
  return suffixesOf(fields, FIELD.step).sort();
}

function suffixesOf(fields: Fields, prefix: string): string[] {
  const names = Object.keys(fields).filter((name) => name.startsWith(prefix));
  return names.map((name) => name.slice(prefix.length));
}

function isCheckpointField(name: string): boolean {
  const { header, step, item, undone, finalFailure } = FIELD;
  return [header, step, item, undone, finalFailure].some((prefix) => name.startsWith(prefix));
}

function fieldOf(stored: StoredCheckpoint): string {
  return (stored.item === undefined ? FIELD.step : FIELD.item) + callIdOf(stored);
}

function withoutUndone(stored: StoredCheckpoint, fields: Fields): StoredCheckpoint {
  return FIELD.undone + callIdOf(stored) in fields ? { ...stored, undo: [] } : stored;
}
