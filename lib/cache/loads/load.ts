import type { AsyncResource } from 'node:async_hooks';
import { Cancellation } from '../../support/cancellation.js';
import type { Place } from '../../support/roster.js';
import type { CapturedContext, KeyedItem } from '../keys.js';
import type { Entry, EntryStore, Marks, TimeBudget } from '../stores/store.js';
import { TagSet } from '../tags.js';

/**
 * - `miss`: for keys that the store does not have.
 * - `refresh`: in the background, for stale keys. It goes on when nobody waits for it.
 * - `forced`: for `cache: 'refresh'`. It takes the place of any load that began earlier.
 * - `unshared`: nobody else joins it, and it stores nothing.
 */
export type LoadKind = 'miss' | 'refresh' | 'forced' | 'unshared';

/** One call of `run()`. */
export interface Caller extends TimeBudget {
  /** Its `tick()`. */
  readonly arrivedAt: number;
  readonly context: CapturedContext | undefined;
  /** The load from whose run it called. */
  readonly parent: Load | undefined;
  /** The kind of load that it starts for a key that has no value. */
  loadKind: LoadKind;
}

/** A key that a caller needs. */
export interface Wanted extends KeyedItem {
  /** For a refresh: the entry to replace. */
  readonly stale?: Entry;
}

/** A key, and what a run is given for it. */
export interface LoadInput extends Wanted {
  /** The caller's `item`, or a copy that the caller cannot change. */
  readonly given: unknown;
  /** The caller's async context, which a custom key may read. */
  readonly callerScope: AsyncResource | undefined;
}

/** A key that is being loaded, and who waits for it. */
export interface PendingKey extends LoadInput {
  readonly load: Load;
  /** For each waiter, the input or batch item that it passed for this key. */
  readonly waiters: Map<Waiter, unknown>;
}

/** A caller that waits for keys. */
export interface Waiter {
  readonly caller: Caller;
  readonly keys: Set<PendingKey>;
  /** Where its results go, by key. */
  readonly values: Map<string, unknown>;
  /** Aborts when it stops waiting, for whatever reason. */
  readonly ended: Cancellation;
  readonly resolve: () => void;
  /** Stops waiting, and rejects. */
  readonly leave: (error: unknown) => void;
}

/** When a load's first run began. What its steps pass to `set()` counts as that old. */
export interface Beginning {
  /** Its `stamp()`. */
  readonly startedAt: number;
  readonly marks: Marks;
  /**
   * The stores on which loads of its workflow have called `set()`. Each later load takes their
   * marks when it begins, in case it calls `set()` too.
   */
  readonly primedStores: Set<EntryStore>;
}

/** The keys that were started together, and share a run. */
export class Load {
  readonly cancellation = new Cancellation();
  /** The keys that have no result yet. */
  readonly keys = new Set<PendingKey>();
  /** Calls to cached workflows, made from inside this load's run, that are still waiting. */
  readonly calls = new Set<Waiter>();
  /** The tags of the cached results that its run has read. */
  readonly risenTags = new TagSet();
  /** False while it gathers keys. */
  hasStarted = false;
  /** Its keys were taken from another load of this process, which may hold their leases. */
  takesOver = false;
  /** Its place in the list of its workflow's loads in progress. */
  place: Place<Load> | undefined = undefined;
  beginning: Beginning | undefined = undefined;
  /** Whether it has failed or was aborted. */
  isCutShort = false;
  /** The `Date.now()` of its end. Set only if code of its steps may have gone on after that. */
  outlivedSince: number | undefined = undefined;
  /** Called when the last of its steps ends. */
  onStepsEnded: (() => void) | undefined = undefined;
  private runningWork = 0;

  constructor(
    readonly kind: LoadKind,
    readonly context: CapturedContext | undefined,
    /** For the cycle check: runs its keys once more, in a load that nobody waits for. */
    readonly repeat: () => Load,
  ) {}

  get isOver(): boolean {
    return this.keys.size === 0;
  }

  /** A step goes on after its load is over if it ignores an abort or a timeout. */
  get hasRunningSteps(): boolean {
    return this.runningWork > 0;
  }

  get hasWaiters(): boolean {
    for (const { waiters } of this.keys) if (waiters.size > 0) return true;
    return false;
  }

  workBegan(): void {
    this.runningWork++;
  }

  workEnded(): void {
    if (--this.runningWork === 0) this.onStepsEnded?.();
  }

  /**
   * Whether this load is `other`, or waits for it through a chain of calls. Only loads for which
   * `counts` is true can be part of that chain.
   */
  dependsOn(other: Load, counts: (load: Load) => boolean = () => true): boolean {
    const reached = new Set<Load>([this]);
    for (const load of reached) {
      if (!counts(load)) continue;
      if (load === other) return true;
      for (const call of load.calls) for (const pending of call.keys) reached.add(pending.load);
    }
    return false;
  }
}

let ticks = 0;

/** A counter that tells whether a caller arrived before or after a result was known to be valid. */
export function tick(): number {
  return ++ticks;
}
