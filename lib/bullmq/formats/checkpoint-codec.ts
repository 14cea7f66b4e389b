import type { Plan, PlannedStep } from '../../graph/plan.js';
import { eachPosition } from '../../run/arguments.js';
import { unpack } from '../../run/slots.js';
import { Rejection } from '../../run/sources/rejection.js';
import type { Checkpoint } from '../../run/checkpoints/checkpoint.js';
import { type CallName, callIdOf } from '../../run/effects/call-path.js';
import { isRecord } from '../../support/objects.js';
import { isBeneath, isCallName, isIndex, type StoredBeneath } from './checks.js';
import { type Failure, isFailure } from './failure.js';
import { fingerprintOf, hasUndo, type StepRecord, stepRecordOf } from './fingerprint.js';
import { type JobValues, malformed, open, VERSION } from './job-values.js';
import type { StoredError } from './stored-errors.js';

/** `path` has the indexes that lead to the `Rejection` in a result. It is empty for the whole result. */
type StoredRejection = [path: number[], reason: StoredError];

/** A checkpoint whose values have not been decoded: its step may be of an earlier graph. */
export interface StoredCheckpoint extends CallName {
  readonly order: number;
  readonly result: unknown;
  /** For each undo, `[]` if it is given the result, as it nearly always is, or else `[value]`. */
  readonly undo: readonly unknown[][];
  readonly rejections?: readonly StoredRejection[];
  /** Set if the step takes a `StepContext` and did not read its key. */
  readonly ignoresKey?: true | undefined;
  readonly beneath?: StoredBeneath | undefined;
}

/** That a job has failed for good. It is written before the first undo. */
export interface FinalFailure {
  readonly failure: Failure;
  /** BullMQ's count of stalls at the time. A higher one means that the undoing was cut off. */
  readonly stalls: number;
}

/** Turns the checkpoints of one workflow's jobs into JSON, and back. Reads throw `UNREADABLE_JOB`. */
export class CheckpointCodec {
  readonly fingerprint: string;
  /** Says, for all checkpoints of a job, which format and which graph they are of. */
  readonly header: string;
  readonly steps: ReadonlyMap<string, PlannedStep>;

  constructor(
    readonly plan: Plan,
    private readonly values: JobValues,
  ) {
    this.fingerprint = fingerprintOf(plan);
    this.header = JSON.stringify({ v: VERSION, graph: this.fingerprint });
    this.steps = new Map(plan.steps.map((step) => [step.name, step]));
  }

  fingerprintIn(header: string | undefined): string {
    return this.reading(() => {
      const graph = header === undefined ? undefined : open(JSON.parse(header)).graph;
      if (typeof graph !== 'string') throw malformed();
      return graph;
    });
  }

  writeGraph(): string {
    const steps = this.plan.steps.map((step) => [step.name, stepRecordOf(step, this.plan)]);
    return JSON.stringify({ v: VERSION, steps: Object.fromEntries(steps) as unknown });
  }

  readGraph(text: string): ReadonlyMap<string, StepRecord> {
    return this.reading(() => {
      const { steps } = open(JSON.parse(text));
      if (!isRecord(steps) || !Object.values(steps).every(isRecord)) throw malformed();
      return new Map(Object.entries(steps as Record<string, StepRecord>));
    });
  }

  /** Throws `INVALID_RESULT`. */
  encode({ order, step, item, itemKey, result, toUndo, keys }: Checkpoint): StoredCheckpoint {
    const encoded = (value: unknown) =>
      this.values.encodeResult(value, `The result of ${step}`, 'result');
    const undo = toUndo.map((value) => (Object.is(value, result) ? [] : [encoded(value)]));
    const found: [number[], unknown][] = [];
    const { mayFail } = this.steps.get(step)!;
    return {
      order,
      step,
      item,
      itemKey,
      result: encoded(mayFail ? withoutRejections(result, [], found) : result),
      undo,
      rejections: mayFail
        ? found.map(([path, reason]) => [path, this.values.errors.write(reason)])
        : undefined,
      ignoresKey: keys?.hasReadKey === false || undefined,
      beneath: keys?.beneath && [...keys.beneath],
    };
  }

  /** `callId` is from the name of the field that held `text`. */
  parse(callId: string, text: string): StoredCheckpoint {
    return this.reading(() => {
      const stored: unknown = JSON.parse(text);
      if (!isStoredCheckpoint(stored) || callIdOf(stored) !== callId) throw malformed();
      return stored;
    });
  }

  decode(stored: StoredCheckpoint): Checkpoint {
    const { values } = this;
    const { order, step, item, itemKey, undo, rejections = [], ignoresKey, beneath } = stored;
    return this.reading(() => {
      const planned = this.steps.get(step);
      const result = rejections.reduce(
        (rest, [path, reason]) => withRejection(rest, path, values.errors.read(reason)),
        values.decode(stored.result),
      );
      if (!planned || !fits(planned, item, result)) throw malformed();
      // An earlier graph may have had an undo that this one has not.
      const toUndo = (hasUndo(planned) ? undo : []).map((own) =>
        own.length === 0 ? result : values.decode(own[0]),
      );
      const keys = { hasReadKey: !ignoresKey, beneath: beneath && new Map(beneath) };
      return { order, step, item, itemKey, result, toUndo, keys };
    });
  }

  readFinalFailure(text: string): FinalFailure {
    return this.reading(() => {
      const stored: unknown = JSON.parse(text);
      if (!isRecord(stored) || !isFailure(stored.failure) || !isIndex(stored.stalls)) {
        throw malformed();
      }
      return { failure: stored.failure, stalls: stored.stalls };
    });
  }

  private reading<T>(read: () => T): T {
    return this.values.reading('checkpoints', read);
  }
}

function isStoredCheckpoint(stored: unknown): stored is StoredCheckpoint {
  return (
    isCallName(stored) &&
    isIndex(stored.order) &&
    isBeneath(stored.beneath) &&
    Array.isArray(stored.undo) &&
    stored.undo.length <= 1 &&
    stored.undo.every(Array.isArray)
  );
}

/** Whether the step could have given this. */
function fits(step: PlannedStep, item: number | undefined, result: unknown): boolean {
  if (item !== undefined && eachPosition(step) < 0) return false;
  if (result instanceof Rejection) return step.mayFail;
  return unpack(item === undefined ? step.results : step.returns, result, [], 0) === undefined;
}

/** A `Rejection` is a whole result, an item of a list, or an item of a list in a tuple. */
function withoutRejections(value: unknown, path: number[], found: [number[], unknown][]): unknown {
  if (value instanceof Rejection) {
    found.push([path, value.reason]);
    return null;
  }
  if (!Array.isArray(value) || path.length === 2) return value;
  const before = found.length;
  const members = value.map((member, i) => withoutRejections(member, [...path, i], found));
  return found.length === before ? value : members;
}

function withRejection(result: unknown, path: number[], reason: unknown): unknown {
  if (path.length === 0) return new Rejection(reason);
  const [index, ...rest] = path;
  if (!Array.isArray(result) || !isIndex(index) || index >= result.length) throw malformed();
  result[index] = withRejection(result[index], rest, reason);
  return result;
}
