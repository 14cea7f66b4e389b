import type { Job } from 'bullmq';
import type { Checkpoint } from '../../run/undo/checkpoint.js';
import type { Failure } from '../formats/failure.js';
import type { JobCodec, OrderedCheckpoint } from '../formats/job-codec.js';
import { FIELD } from '../redis/scripts.js';
import type { JobLock } from './job-lock.js';

/** The checkpoints of one job: a field each, so that a save costs the same however many there are. */
export class Checkpoints {
  /** From earlier attempts, in the order in which they were saved. */
  saved: readonly Checkpoint[] = [];
  /** What an earlier attempt failed with for good, before it was cut off while undoing. */
  failure: Failure | undefined = undefined;
  /** The steps that have one, even if `load` has thrown. */
  steps: readonly string[] = [];
  private count = 0;

  constructor(
    private readonly job: Job,
    private readonly lock: JobLock,
    private readonly codec: JobCodec,
  ) {}

  /** Throws `GRAPH_CHANGED` or `UNREADABLE_JOB`. */
  async load(): Promise<void> {
    const fields = await this.lock.read();
    const [header, finalText] = [fields[FIELD.header], fields[FIELD.finalFailure]];
    if (header === undefined) return;
    const stepFields = Object.keys(fields).filter((field) => field.startsWith(FIELD.step));
    this.steps = stepFields.map((field) => field.slice(FIELD.step.length)).sort();
    const isSameGraph = this.codec.isOwnHeader(header);
    const final = finalText === undefined ? undefined : this.codec.readFinalFailure(finalText);
    // The job failed, was undone, and has been retried by hand. It starts over.
    if (final?.stalls === this.job.stalledCounter) return this.lock.clear();

    if (!isSameGraph) throw this.codec.otherGraph();
    const saved = Object.entries(fields)
      .filter(([field]) => field.startsWith(FIELD.step) || field.startsWith(FIELD.item))
      .map(([, text]) => this.codec.readCheckpoint(text))
      .sort((a, b) => a.order - b.order);
    const isUndone = (checkpoint: OrderedCheckpoint) => FIELD.undone + keyOf(checkpoint) in fields;
    this.saved = saved.map((each) => (isUndone(each) ? { ...each, toUndo: [] } : each));
    this.count = (saved.at(-1)?.order ?? 0) + 1;
    if (final) await this.recordFinalFailure((this.failure = final.failure));
  }

  /** Throws at once for a result that cannot be stored. */
  save(checkpoint: Checkpoint): Promise<void> {
    const field = (checkpoint.item === undefined ? FIELD.step : FIELD.item) + keyOf(checkpoint);
    const text = this.codec.writeCheckpoint(checkpoint, this.count++);
    return this.lock.write({ [FIELD.header]: this.codec.writeHeader(), [field]: text });
  }

  recordFinalFailure(failure: Failure): Promise<void> {
    return this.lock.write({
      [FIELD.header]: this.codec.writeHeader(),
      [FIELD.finalFailure]: this.codec.writeFinalFailure({
        failure,
        stalls: this.job.stalledCounter,
      }),
    });
  }

  markUndone(checkpoint: Checkpoint): Promise<void> {
    return this.lock.write({ [FIELD.undone + keyOf(checkpoint)]: '1' });
  }
}

function keyOf({ step, item }: Checkpoint): string {
  return item === undefined ? step : `${item}:${step}`;
}
