import type { MaybePromise } from '../../support/maybe-async.js';

/** Ids from `tagId()`. An entry whose tags are unknown is dropped by any tag. */
export type Tags = readonly string[] | 'unknown';

/**
 * Which invalidations came before a run. On Redis: the epoch of the log and a position in it. In
 * another shared store: the tokens that the entry's tags had.
 */
export type Mark = readonly [epoch: string, position: number] | string;

/** A result in the cache. */
export interface Entry {
  readonly value: unknown;
  /** When its run ended, in milliseconds since the epoch. Its age counts from here. */
  readonly storedAt: number;
  /** The `stamp()` from when its run began. */
  readonly startedAt: number;
  /** Its own lifetime, if that is shorter than the workflow's. */
  readonly ttl?: number;
  readonly tags?: Tags;
  /** What `mark()` gave before its run began. */
  readonly mark?: Mark;
  /** On a read: it came from the near cache. */
  readonly isNear?: true;
}

export interface KeyedEntry {
  readonly key: string;
  readonly entry: Entry;
}

/** How much longer somebody will wait for the store. Waiting uses it up. */
export interface TimeBudget {
  remaining: number;
  readonly signal?: AbortSignal;
  /** The caller is a step of a cached run, whose entry would keep what it reads for a whole ttl. */
  readonly isNested?: boolean;
}

/**
 * Where entries live. A read never gives one that a tag or `clear` has dropped, but leaves ages to
 * the caller. What takes a budget never rejects.
 */
export interface EntryStore {
  /** The entry, if this process can give it at once. If not, `read` may still find one. */
  readLocal(key: string, budget: TimeBudget): Entry | undefined;
  read(key: string, budget: TimeBudget): Promise<Entry | undefined>;
  readMany(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]>;
  /** To be taken just before a run begins, and put on its entries. */
  mark(budget: TimeBudget): MaybePromise<Mark | undefined>;
  write(entries: readonly KeyedEntry[], budget: TimeBudget): Promise<unknown>;
  /** For results of this process, stored or not: whether no tag or `clear` has dropped them. */
  areValid(entries: readonly Entry[], budget: TimeBudget): MaybePromise<boolean[]>;
  /** Replaces what the keys hold, whoever has their leases. What cannot be stored is deleted. */
  set(entries: readonly KeyedEntry[]): Promise<unknown>;
  delete(keys: readonly string[]): Promise<unknown>;
  clear(): Promise<unknown>;
  /** The app has begun to shut down, and may close the store's connection at any time. */
  drain(): void;
  close(): void;
  readonly tags: TagStore;
  /** If there are any, entries are written through them, not with `write`. */
  readonly leases?: Leases;
}

/** One store's part in `invalidateTags`. */
export interface TagStore {
  dropLocally(tags: readonly string[]): void;
  /** Stores with the same `owner` have the same records, so one of them writes for all. */
  readonly shared?: { readonly owner: object; drop(tags: readonly string[]): Promise<unknown> };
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
   * Gives leases back, each with an entry to write or without. Says for each whether it was still
   * held, so that no invalidation came between. `undefined` if the store did not answer.
   */
  settle(leases: readonly Settlement[], budget: TimeBudget): Promise<boolean[] | undefined>;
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

let lastStamp = 0;

/** The time, but later than every stamp before it in this process. */
export function stamp(): number {
  return (lastStamp = Math.max(Date.now(), lastStamp + 1 / 1024));
}
