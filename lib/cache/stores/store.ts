import type { MaybePromise } from '../../support/maybe-async.js';
import type { Entry, Mark } from './entry.js';
import type { LocalInvalidations } from './local-invalidations.js';

export { type Entry, type Mark, stamp, type Tags } from './entry.js';

/** The marks that several stores gave at one moment, by each store's `tags.shared.owner`. */
export type Marks = ReadonlyMap<object, Mark | undefined>;

export interface KeyedEntry {
  readonly key: string;
  readonly entry: Entry;
}

/** A refresh that has ended, and the keys for which it has stored nothing. */
export interface UnstoredRun {
  readonly keys: readonly string[];
  readonly startedAt: number;
  /** If so, whoever holds one of its leases now began later. If not, the holder may be older. */
  readonly hadLeases: boolean;
}

/** How much longer somebody will wait for the store. Waiting uses it up. */
export interface TimeBudget {
  remaining: number;
  readonly signal?: AbortSignal;
  /** The caller is a step of a load. An outdated value that it reads would be cached once more. */
  readonly isNested?: boolean;
}

/**
 * Where entries live. A read never gives an entry that a tag or `clear` has dropped, but the caller
 * must check its age. A method that takes a budget never rejects.
 */
export interface EntryStore {
  /** The entry, if this process can give it at once. If not, `read` may still find one. */
  readLocal(key: string, budget: TimeBudget): Entry | undefined;
  read(key: string, budget: TimeBudget): Promise<Entry | undefined>;
  readMany(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]>;
  /** Which invalidations the store has seen so far. A run's entries get the mark from its start. */
  mark(budget: TimeBudget): MaybePromise<Mark | undefined>;
  /**
   * Gives the keys that it is known to have stored. With `overtakes`, no write of an older entry
   * that is still on its way takes their place.
   */
  write(entries: readonly KeyedEntry[], budget: TimeBudget, overtakes?: boolean): Promise<string[]>;
  /** For each result of this process, stored or not: `false` if a tag or `clear` has dropped it. */
  areValid(entries: readonly Entry[], budget: TimeBudget): MaybePromise<boolean[]>;
  /**
   * Replaces what the keys hold, whoever has their leases. What cannot be stored is deleted.
   * Entries that a load has read come with the `marks` from when it began.
   */
  set(entries: readonly KeyedEntry[], marks?: Marks): Promise<unknown>;
  delete(keys: readonly string[]): Promise<unknown>;
  /**
   * Deletes what the keys hold, for a run whose own result is not stored. Unlike `delete`, it lets
   * a run that began after `startedAt` store its result. Gives whether the store has confirmed it
   * within the budget. If the store fails, it is tried again in the background.
   */
  dropOlder(run: UnstoredRun, budget: TimeBudget): Promise<boolean>;
  clear(): Promise<unknown>;
  /** The app has begun to shut down, and may close the store's connection at any time. */
  drain(): void;
  close(): void;
  readonly tags: TagStore;
  /** Only under `cache.lease`. Loads then store their entries with `settle`, and not with `write`. */
  readonly leases?: Leases;
}

/** One store's part in `invalidateTags`. */
export interface TagStore {
  readonly local: LocalInvalidations;
  readonly shared?: {
    /** Stores with the same `owner` have the same records, so one of them writes for all. */
    readonly owner: object;
    drop(tags: readonly string[], phase?: Phase): Promise<void>;
  };
}

/** One half of an invalidation that spans several stores. `invalidateTags` explains the two. */
export interface Phase {
  /** The same in both halves, and in every store. */
  readonly id: string;
  readonly does: 'suspend' | 'resume';
}

/** The right to load a key, which one process holds at a time. */
export interface Leases {
  /** `undefined` if the store did not answer. With `takeOver`, earlier holders lose their leases. */
  claim(
    keys: readonly string[],
    budget: TimeBudget,
    takeOver?: boolean,
  ): Promise<Claim[] | undefined>;
  /**
   * Gives leases back, each with an entry to write or without. `undefined` if the store did not
   * answer.
   */
  settle(leases: readonly Settlement[], budget: TimeBudget): Promise<Settled[] | undefined>;
}

export interface Claim {
  /** What the store holds now. */
  readonly entry: Entry | undefined;
  /** `undefined` while another process has it. */
  readonly lease: Lease | undefined;
  /** The token of whoever has the lease now. */
  readonly holder: string;
  /** Milliseconds until that lease runs out. */
  readonly heldFor: number;
}

export interface Lease {
  readonly key: string;
  readonly token: string;
}

export interface Settlement {
  readonly lease: Lease;
  readonly entry?: Entry;
}

export interface Settled {
  /** The lease was still ours, so no invalidation came between. */
  readonly wasHeld: boolean;
  readonly isStored: boolean;
}
