import type { Plan, PlannedStep } from '../../graph/plan.js';
import { eachPosition } from '../../run/arguments.js';
import type { CheckpointCodec, StoredCheckpoint } from '../formats/checkpoint-codec.js';
import { hasUndo, type StepRecord, stepRecordOf } from '../formats/fingerprint.js';
import type { JobRecords } from '../redis/job-records.js';

const PUBLISH_INTERVAL = 10_000;

/**
 * The graphs that a queue's workers have had. A job holds only the fingerprint of its graph, and
 * each graph is described once for the whole queue.
 */
export class Graphs {
  private readonly changes = new Map<string, GraphChange>();
  private description: string | undefined = undefined;
  private publishAfter = 0;

  constructor(
    private readonly records: JobRecords,
    private readonly codec: CheckpointCodec,
  ) {}

  /** Stores this worker's graph. It does so again now and then, since the queue may be erased. */
  publish(): void {
    if (performance.now() < this.publishAfter) return;
    this.publishAfter = performance.now() + PUBLISH_INTERVAL;
    this.description ??= this.codec.writeGraph();
    this.records
      .writeGraph(this.codec.fingerprint, this.description)
      .catch(() => (this.publishAfter = 0));
  }

  /**
   * Compares an earlier graph, which `read` fetches, with this one. Gives `undefined` if no worker
   * has stored that graph.
   */
  async changeFrom(
    fingerprint: string,
    read: () => Promise<string | null>,
  ): Promise<GraphChange | undefined> {
    if (!this.changes.has(fingerprint)) {
      const text = await read();
      if (text === null) return undefined;
      this.changes.set(fingerprint, new GraphChange(this.codec.readGraph(text), this.codec.plan));
    }
    return this.changes.get(fingerprint);
  }
}

/** How the checkpoints of an earlier graph carry over to this one. */
export class GraphChange {
  private readonly unchanged: ReadonlyMap<string, PlannedStep>;

  constructor(
    private readonly earlier: ReadonlyMap<string, StepRecord>,
    plan: Plan,
  ) {
    const takers = plan.steps.map((): PlannedStep[] => []);
    for (const step of plan.steps) for (const index of step.producers) takers[index]!.push(step);
    const changed = new Set(
      plan.steps.filter(
        (step) => earlier.get(step.name)?.signature !== stepRecordOf(step, plan).signature,
      ),
    );
    // A set is iterated as it grows, so this reaches all that depends on a change.
    for (const { index } of changed) for (const taker of takers[index]!) changed.add(taker);
    const unchanged = plan.steps.filter((step) => !changed.has(step));
    this.unchanged = new Map(unchanged.map((step) => [step.name, step]));
  }

  /**
   * Whether a checkpoint is still valid: its step, and every step that this depends on, has the
   * same sources and results as before.
   */
  keeps({ step }: StoredCheckpoint): boolean {
    return this.unchanged.has(step);
  }

  /**
   * Whether a kept step has gained an undo that can be given this checkpoint's result. That must be
   * what one call of the method returned, and not a fallback's result or the list of all items.
   */
  needsUndo({ step, item, undo, rejections }: StoredCheckpoint): boolean {
    const [before, now] = [this.earlier.get(step)!, this.unchanged.get(step)!];
    const isEach = eachPosition(now) >= 0;
    const isOwnResult =
      isEach === (item !== undefined) &&
      now.results.ports.length > 0 &&
      !before.fallback &&
      !rejections?.length;
    return hasUndo(now) && !before.undo && undo.length === 0 && isOwnResult;
  }
}
