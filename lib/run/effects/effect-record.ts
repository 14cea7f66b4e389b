import type { Failure } from '../failure.js';
import type { Lifecycle } from '../lifecycle.js';
import { sameAs } from '../undo/same-result.js';
import {
  involvesKeys,
  type KeyedCall,
  type Success,
  type Undoer,
  type UndoRequest,
} from '../undo/success.js';
import { type CallPath, keyAt, type KeySource } from './call-path.js';

/** Says that the key of the call `id` has now been renewed `renewals` times in all. */
export interface Renewal {
  readonly id: string;
  readonly renewals: number;
  /** Whether the keys beneath the call derive from its new key. That renews them all at once. */
  readonly isBase: boolean;
}

/** A later attempt of the job has begun, and may be using the effect. The undo was not called. */
export type Contested = 'contested';

/** Keeps a job's record for its other attempts. No method rejects. */
export interface EffectStore {
  readonly hasEarlierAttempts: boolean;
  /**
   * Stores an undo that is about to be called. After a failure or `contested`, it must not be
   * called.
   */
  beginUndo(success: Success, request: UndoRequest): Promise<Failure | Contested | undefined>;
  /** Stores the renewals, and forgets the undo that `beginUndo` stored. */
  endUndo(success: Success, renewed: readonly Renewal[]): Promise<void>;
  saveNote(topic: string, text: string): void;
}

type CallUndo = () => Promise<Failure | undefined>;

/** Repeats an undo. It is given the run that wants to call the step again. */
type Repeat = (run: Undoer) => Promise<Failure | undefined>;

/** The most recent call at a path. */
interface LatestCall {
  readonly call: KeyedCall;
  readonly lifecycle: Lifecycle;
  /** Called when the call ends. It is `undefined` from then on. */
  waiters: (() => void)[] | undefined;
  /** The success that its run went on with. */
  used?: Success;
}

/** What is known about the effect at one path. */
class Effect {
  renewals = 0;
  base = 0;
  latest: LatestCall | undefined = undefined;
  /** Whether a call before the latest has read its key. */
  wasRead = false;
  /** The undo that is being called. */
  undoing: Promise<unknown> | undefined = undefined;
  /** The undos that failed or were cut off, by the renewals of the key that each was undoing. */
  unfinished: Map<number, Repeat> | undefined = undefined;
  /** The successes that have been undone, by the same number. */
  undone: Map<number, Success> | undefined = undefined;
}

/**
 * The effects of one run or job and of the runs inside it, by the path of the call. It holds the one
 * rule for keys: a call keeps its key until its effect has been undone, and then gets a new one.
 */
export class EffectRecord implements KeySource {
  private readonly effects = new Map<string, Effect>();
  /** Facts about calls that later attempts need, mostly to warn about keys. */
  readonly notes = new Map<string, string>();

  /** Without a store, the record lasts as long as its run. */
  constructor(
    readonly owner: readonly unknown[],
    private readonly store?: EffectStore,
  ) {}

  keyOf(path: CallPath, renewals: number): string {
    return keyAt(path, renewals, this);
  }

  renewalsOf(id: string): number {
    return this.effects.get(id)?.renewals ?? 0;
  }

  baseOf(id: string): number {
    return this.effects.get(id)?.base ?? 0;
  }

  renew({ id, renewals, isBase }: Renewal): void {
    const effect = this.at(id);
    effect.renewals = Math.max(effect.renewals, renewals);
    if (isBase) effect.base = Math.max(effect.base, renewals);
  }

  addUnfinished(id: string, renewals: number, repeat: Repeat): void {
    (this.at(id).unfinished ??= new Map()).set(renewals, repeat);
  }

  note(topic: string, text: string): void {
    if (this.notes.get(topic) === text) return;
    this.notes.set(topic, text);
    this.store?.saveNote(topic, text);
  }

  /** For a call of a step with an undo: a call beneath it has read its key. */
  noteReaderBeneath(call: KeyedCall): void {
    call.beneath ??= new Map();
    if (!call.path.run) this.note(`beneath:${call.id}`, '1');
  }

  /** Notes that a call of a step with an undo has begun. Returns what to call when it has ended. */
  enter(call: KeyedCall, lifecycle: Lifecycle): () => void {
    const latest: LatestCall = { call, lifecycle, waiters: [] };
    const effect = this.at(call.id);
    if (effect.latest?.call.hasReadKey) effect.wasRead = true;
    effect.latest = latest;
    return () => {
      for (const wake of latest.waiters!) wake();
      latest.waiters = undefined;
    };
  }

  /** Notes the success that a call's run goes on with, and so will keep or undo. */
  use(success: Success): void {
    const { call } = success.key!;
    const latest = this.effects.get(call.id)?.latest;
    if (latest?.call === call) latest.used = success;
  }

  /**
   * Call it before a step, until it gives `undefined`, which means that the key is safe to use.
   * Otherwise it waits for an undo in progress, or repeats one that failed and gives any new
   * failure.
   */
  finishUndo(id: string, run: Undoer): Promise<Failure | undefined> | undefined {
    const effect = this.effects.get(id);
    if (effect?.undoing) return effect.undoing.then(() => undefined);
    const [repeat] = effect?.unfinished?.values() ?? [];
    return repeat?.(run);
  }

  /**
   * Undoes a success through `callUndo`, unless another call uses the same effect or has undone it.
   */
  async undo(
    success: Success,
    run: Undoer,
    request: UndoRequest,
    callUndo: CallUndo,
  ): Promise<Failure | Contested | undefined> {
    if (!involvesKeys(success)) {
      const failure = await callUndo();
      if (this.mayHaveSentKey(success)) await this.endUndo(success);
      return failure;
    }

    const effect = this.at(success.key!.call.id);
    const isRepeat = request.reason === 'repeat';
    const nextWait = () => effect.undoing ?? (isRepeat ? undefined : laterCall(effect, success));
    for (let wait = nextWait(); wait; wait = nextWait()) await wait;
    if (!isRepeat && isAnsweredFor(effect, success)) return void (await request.onEnded?.());

    const undoing = this.recordAndUndo(success, run, request, callUndo);
    return (effect.undoing = undoing.finally(() => (effect.undoing = undefined)));
  }

  /**
   * A call that did not read its key still needs a new one if the key was sent: by its undo, or by
   * an earlier call at its path, whose effect this call then looked up.
   */
  private mayHaveSentKey(success: Success): boolean {
    if (involvesKeys(success) || this.store?.hasEarlierAttempts) return true;
    return this.effects.get(success.key!.call.id)?.wasRead ?? false;
  }

  private async recordAndUndo(
    success: Success,
    run: Undoer,
    request: UndoRequest,
    callUndo: CallUndo,
  ): Promise<Failure | Contested | undefined> {
    const { call, renewals } = success.key!;
    const effect = this.at(call.id);
    const refusal = this.store && (await this.store.beginUndo(success, request));
    if (refusal) return refusal;
    this.addUnfinished(call.id, renewals, () => run.undo(success, { reason: 'repeat' }));
    const failure = await callUndo();
    if (failure) return failure;
    effect.unfinished!.delete(renewals);
    (effect.undone ??= new Map()).set(renewals, success);
    await this.endUndo(success);
    return undefined;
  }

  private async endUndo(success: Success): Promise<void> {
    const { call, renewals } = success.key!;
    const { id, path, beneath } = call;
    // A base renewal changes every key beneath the call too. Prefer it, since release 0.2 can read
    // no other kind. But it is wrong once a call beneath has read its key, in any attempt: that
    // call may have thrown, and must then keep its key.
    const isBase = !path.run && !this.notes.has(`beneath:${id}`);
    const renewed = [{ id, renewals: renewals + 1, isBase }];
    for (const [id, used] of beneath ?? []) renewed.push({ id, renewals: used + 1, isBase: false });
    for (const renewal of renewed) this.renew(renewal);
    await this.store?.endUndo(success, renewed);
  }

  private at(id: string): Effect {
    let effect = this.effects.get(id);
    if (!effect) this.effects.set(id, (effect = new Effect()));
    return effect;
  }
}

// When a step's attempt times out, the run that it started may still be at work while the next
// attempt makes the same calls with the same keys. Both then hold one effect. It belongs to the
// later call, so the earlier one must not undo it.

/** If a later call at the same path is in progress, resolves when it ends or its run aborts. */
function laterCall({ latest }: Effect, { key, step }: Success): Promise<void> | undefined {
  if (!latest?.waiters || latest.call === key!.call || latest.lifecycle.hasFailed) return undefined;
  if (step.options.idempotent === false) return undefined;
  return new Promise((resolve) => {
    const stopListening = latest.lifecycle.onAbort(() => resolve());
    latest.waiters!.push(stopListening, resolve);
  });
}

/** Whether another call at the same path got this very effect, and uses it or has undone it. */
function isAnsweredFor({ latest, undone }: Effect, success: Success): boolean {
  const { call, renewals } = success.key!;
  const isSameEffect = (other: Success | undefined) => {
    if (!other || other.key!.call === call || other.key!.renewals !== renewals) return false;
    const sharesKey = call.hasReadKey && other.key!.call.hasReadKey;
    return success.step.options.idempotent ?? (sharesKey || sameAs(other.result)(success.result));
  };
  return isSameEffect(latest?.used) || isSameEffect(undone?.get(renewals));
}
