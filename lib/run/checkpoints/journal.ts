import type { AsyncResource } from 'node:async_hooks';
import type { Plan, PlannedStep } from '../../graph/plan.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { argumentReader, eachPosition } from '../arguments.js';
import { unpack } from '../slots.js';
import type { Checkpoint, CheckpointStore, UndoScope } from './checkpoint.js';

/** A call of a step with `compensate` that succeeded. */
export interface Success {
  readonly step: PlannedStep;
  readonly item: number | undefined;
  readonly args: readonly unknown[];
  readonly result: unknown;
  /** The async context that the step was called in, unless an earlier run called it. */
  readonly context?: AsyncResource;
}

const keyOf = (step: string, item: number | undefined) => `${item ?? ''}:${step}`;

/** One run's side of a `CheckpointStore`. */
export class Journal {
  private readonly earlier: Map<string, Checkpoint>;
  private readonly unsaved = new Map<string, Success>();
  private readonly checkpointOf = new Map<Success, Checkpoint>();
  private readonly saving = new Set<Promise<void>>();
  private maySave = true;
  private scope: UndoScope = 'none';

  constructor(private readonly store: CheckpointStore) {
    this.earlier = new Map(store.saved.map((saved) => [keyOf(saved.step, saved.item), saved]));
  }

  get isDurable(): boolean {
    return this.store.isDurable ?? false;
  }

  /** The successes of earlier runs, since this one may fail before it reaches their steps. */
  restore(plan: Plan, input: readonly unknown[]): Success[] {
    const steps = new Map(plan.steps.map((step) => [step.name, step]));
    const values = input.slice();
    for (const checkpoint of this.store.saved) {
      const { item } = checkpoint;
      const step = steps.get(checkpoint.step)!;
      if (item === undefined) unpack(step.results, checkpoint.result, values, step.firstSlot);
      for (const result of checkpoint.toUndo) {
        const args = argumentReader(step, plan)(values);
        const position = eachPosition(step);
        if (item !== undefined) args[position] = (args[position] as unknown[])[item];
        const success = { step, item, args, result };
        this.checkpointOf.set(success, checkpoint);
      }
    }
    return [...this.checkpointOf.keys()];
  }

  isRestored({ name }: PlannedStep): boolean {
    return this.earlier.has(keyOf(name, undefined));
  }

  /** The result that an earlier run saved, or else that of `work`, once it is saved. */
  once(step: PlannedStep, item: number | undefined, work: () => unknown): MaybePromise<unknown> {
    const key = keyOf(step.name, item);
    if (this.earlier.has(key)) return this.earlier.get(key)!.result;
    return andThen(work(), async (returned) => {
      const result = step.results.ports.length > 0 ? returned : undefined;
      if (!this.maySave) return result;
      const success = this.unsaved.get(key);
      const checkpoint = { step: step.name, item, result, toUndo: success ? [success.result] : [] };
      const saved = this.save(checkpoint, success);
      this.saving.add(saved);
      try {
        await saved;
      } finally {
        this.saving.delete(saved);
      }
      return result;
    });
  }

  succeeded(success: Success): void {
    if (this.checkpointOf.has(success)) return;
    this.unsaved.set(keyOf(success.step.name, success.item), success);
  }

  /** From now on another attempt may have the job, and a step that ends is not saved. */
  stopSaving(): void {
    this.maySave = false;
  }

  /** Learns which successes the failed run must undo. */
  async beginUndo(error: unknown): Promise<void> {
    if (this.saving.size > 0) await Promise.allSettled(this.saving);
    this.scope = await this.store.undoScope(error);
  }

  isDue(success: Success): boolean {
    return this.scope === 'all' || (this.scope === 'unsaved' && !this.checkpointOf.has(success));
  }

  async undone(success: Success, hasWorked: boolean): Promise<void> {
    const checkpoint = this.checkpointOf.get(success);
    if (checkpoint && !(await this.store.undone(checkpoint, hasWorked))) this.scope = 'none';
  }

  private async save(checkpoint: Checkpoint, success: Success | undefined): Promise<void> {
    await this.store.save(checkpoint);
    if (success) this.checkpointOf.set(success, checkpoint);
  }
}
