import type { Plan, PlannedStep } from '../../graph/plan.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { argumentReader, eachPosition } from '../arguments.js';
import type { Wrapper } from '../call.js';
import type { Run } from '../run.js';
import { resultsOf, unpack } from '../slots.js';
import type { Checkpoint, CheckpointStore } from './checkpoint.js';
import type { Success } from './undo-log.js';

const keyOf = (step: string, item: number | undefined) => `${item ?? ''}:${step}`;

/** One run's side of a `CheckpointStore`. */
export class Journal {
  private readonly earlier: Map<string, Checkpoint>;
  private readonly unsaved = new Map<string, Success>();
  private readonly checkpointOf = new Map<Success, Checkpoint>();
  private mayUndo = true;

  constructor(private readonly store: CheckpointStore) {
    this.earlier = new Map(store.saved.map((saved) => [keyOf(saved.step, saved.item), saved]));
  }

  /** Puts earlier successes in the undo log now, since the run may fail before it reaches them. */
  restore(run: Run, plan: Plan): void {
    const steps = new Map(plan.steps.map((step) => [step.name, step]));
    const values = run.values.slice();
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
        run.undoLog.add(success);
      }
    }
  }

  isRestored({ name }: PlannedStep): boolean {
    return this.earlier.has(keyOf(name, undefined));
  }

  /** The result that an earlier run saved, or else that of `work`, once it is saved. */
  once(step: PlannedStep, item: number | undefined, work: () => unknown): MaybePromise<unknown> {
    const key = keyOf(step.name, item);
    if (this.earlier.has(key)) return this.earlier.get(key)!.result;
    return andThen(work(), async (returned) => {
      const success = this.unsaved.get(key);
      const result = step.results.ports.length > 0 ? returned : undefined;
      const checkpoint = { step: step.name, item, result, toUndo: success ? [success.result] : [] };
      await this.store.save(checkpoint);
      this.unsaved.delete(key);
      if (success) this.checkpointOf.set(success, checkpoint);
      return result;
    });
  }

  succeeded(success: Success): void {
    if (this.checkpointOf.has(success)) return;
    this.unsaved.set(keyOf(success.step.name, success.item), success);
  }

  /** Take them one at a time: they end early if the store calls a halt. */
  async toUndo(successes: Success[], error: unknown): Promise<Iterable<Success>> {
    const scope = await this.store.undoScope(error);
    if (scope === 'none') return [];
    const isDue = (success: Success) => scope === 'all' || !this.checkpointOf.has(success);
    return this.whileAllowed(successes.filter(isDue));
  }

  async undone(success: Success): Promise<void> {
    const checkpoint = this.checkpointOf.get(success);
    if (checkpoint) this.mayUndo = await this.store.undone(checkpoint);
  }

  private *whileAllowed(successes: Success[]): Iterable<Success> {
    for (const success of successes) if (this.mayUndo) yield success;
  }
}

/** Checks each call's result before it can be saved, and saves those of items. */
export const withItemCheckpoints: Wrapper = (inner, step, plan) => (call) => {
  const work = () =>
    andThen(inner(call), (returned) => {
      resultsOf(plan, step, returned);
      return returned;
    });
  return call.item === undefined ? work() : call.run.journal!.once(step, call.item, work);
};
