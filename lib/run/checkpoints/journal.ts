import type { PlannedStep } from '../../graph/plan.js';
import { andThen, ignore, type MaybePromise, orElse } from '../../support/maybe-async.js';
import { type CallName, callIdOf } from '../effects/call-path.js';
import type { Success } from '../undo/success.js';
import type { Checkpoint, CheckpointStore, InnerUndo, UndoScope } from './checkpoint.js';

/** What will be saved with a call's result, besides that result. */
interface Unsaved {
  success?: Success;
  readonly inner: Map<Success, InnerUndo>;
}

/** One attempt's checkpoints: it skips the calls that are saved, and saves the others as they end. */
export class Journal {
  /** From earlier attempts, by call. */
  private readonly earlier: ReadonlyMap<string, Checkpoint>;
  private readonly unsaved = new Map<string, Unsaved>();
  /** The calls that this attempt has saved, or is saving. */
  private readonly finished = new Set<string>();
  private readonly savedAs = new Map<Success, Checkpoint | InnerUndo>();
  private readonly saving = new Set<Promise<void>>();
  private lastOrder: number;
  private maySave = true;
  private scope: UndoScope = 'all';

  /** `saved` is in the order in which it was saved. */
  constructor(
    readonly store: CheckpointStore,
    saved: readonly Checkpoint[] = [],
    firstOrder = 0,
  ) {
    this.earlier = new Map(saved.map((checkpoint) => [callIdOf(checkpoint), checkpoint]));
    this.lastOrder = firstOrder - 1;
  }

  isRestored({ name }: PlannedStep): boolean {
    return this.earlier.has(name);
  }

  /** The result that an earlier attempt saved, or else that of `work`, once it is saved. */
  once(step: PlannedStep, name: CallName, work: () => unknown): MaybePromise<unknown> {
    const id = callIdOf(name);
    if (this.earlier.has(id)) return this.earlier.get(id)!.result;
    return andThen(work(), async (returned) => {
      const result = step.results.ports.length > 0 ? returned : undefined;
      if (!this.maySave) return result;
      const { success, inner } = this.unsaved.get(id) ?? {};
      // `name` is copied member by member, since a spread makes a job measurably slower.
      const checkpoint = {
        step: name.step,
        item: name.item,
        itemKey: name.itemKey,
        order: ++this.lastOrder,
        result,
        toUndo: success ? [success.result] : [],
        keys: success?.key?.call,
      };
      this.unsaved.delete(id);
      this.finished.add(id);
      await this.save(checkpoint, success, inner ? [...inner.values()] : []);
      return result;
    });
  }

  /** Notes that an earlier attempt has saved this success. */
  restored(success: Success, saved: Checkpoint | InnerUndo): void {
    this.savedAs.set(success, saved);
  }

  /**
   * Gives a success its place in the order of undos. A sub-workflow's success takes the next
   * number, and is saved with it. One of the job's own run gets a number only with its checkpoint,
   * so for now it is placed between the last number and the next.
   */
  placeOf(success: Success, isOwn: boolean): number {
    if (!isOwn) return ++this.lastOrder;
    this.unsavedOf(success.name).success = success;
    return this.lastOrder + 0.5;
  }

  /**
   * Takes the undos that an inner run has handed over, to save them with the call that started it.
   */
  received(undos: readonly InnerUndo[]): void {
    const { beneath } = undos[0]!;
    if (!this.finished.has(callIdOf(beneath))) {
      for (const undo of undos) this.unsavedOf(beneath).inner.set(undo.success, undo);
    } else if (this.maySave) {
      // The inner run has outlived its step. If this save fails, the store fails the attempt.
      void orElse(() => this.save(undefined, undefined, undos), ignore);
    }
  }

  /**
   * Keeps an inner run's success from being saved. The calling step goes on without it, so it is
   * undone.
   */
  discarded(beneath: CallName, success: Success): void {
    this.unsaved.get(callIdOf(beneath))?.inner.delete(success);
  }

  /** From now on another attempt may have the job, so a step that ends is not saved. */
  stopSaving(): void {
    this.maySave = false;
  }

  /** Learns which successes the failed attempt must undo. */
  async beginUndo(error: unknown): Promise<void> {
    if (this.saving.size > 0) await Promise.allSettled(this.saving);
    this.scope = await this.store.undoScope(error);
  }

  /** For the saved undo of a sub-workflow: the step that it is beneath. */
  callerOf(success: Success): string | undefined {
    const saved = this.savedAs.get(success);
    return saved && 'beneath' in saved ? saved.beneath.step : undefined;
  }

  isDue(success: Success): boolean {
    return this.store.mayUndo && (this.scope === 'all' || !this.savedAs.has(success));
  }

  async undone(success: Success): Promise<void> {
    const saved = this.savedAs.get(success);
    if (saved) await this.store.undone(saved);
  }

  private unsavedOf(name: CallName): Unsaved {
    const id = callIdOf(name);
    if (!this.unsaved.has(id)) this.unsaved.set(id, { inner: new Map() });
    return this.unsaved.get(id)!;
  }

  private save(
    checkpoint: Checkpoint | undefined,
    success: Success | undefined,
    inner: readonly InnerUndo[],
  ): MaybePromise<void> {
    const written = this.store.save(checkpoint, inner);
    if (!success && inner.length === 0) return written;
    // Whether these must be undone depends on the write, so `beginUndo` waits for it.
    const saved = Promise.resolve(written).then(() => {
      if (success) this.savedAs.set(success, checkpoint!);
      for (const undo of inner) this.savedAs.set(undo.success, undo);
    });
    this.saving.add(saved);
    return saved.finally(() => this.saving.delete(saved));
  }
}
