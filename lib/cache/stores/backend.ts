// A shared store is made of a backend and of records of invalidations. Each of the two has one
// implementation for Redis, and one for any other store.
import type { MaybePromise } from '../../support/maybe-async.js';
import type { EntryFormat, EntryText } from './entry-format.js';
import type { ReadSchedule } from './shared-reads.js';
import type { Entry, Mark, Phase } from './store.js';
import type { StoreGuard } from './store-guard.js';

export interface StoreParts {
  readonly backend: Backend;
  readonly records: InvalidationRecords;
  readonly guard: StoreGuard;
  readonly format: EntryFormat;
  readonly ttl: number;
}

export interface Item<Text = EntryText> {
  readonly key: string;
  readonly text: Text;
  /** Whole milliseconds: Redis silently drops an entry with any other ttl. */
  readonly ttl: number;
}

/** Moves the text of entries. A call rejects if it is known to have failed. */
export interface Backend extends ReadSchedule {
  /** The most keys to give to one call. */
  readonly pageSize: number;
  get(keys: string[]): Promise<unknown[]>;
  set(items: readonly Item[]): Promise<unknown>;
  /** Deletes the keys' leases too, unless it `sparesLeases`. */
  delete(keys: readonly string[], sparesLeases?: boolean): Promise<unknown>;
  close(): void;
}

/** What the store itself remembers of `invalidateTags` and `clear`, for every replica. */
export interface InvalidationRecords {
  /** The same object for all workflows that have the same records of tags. */
  readonly owner: object;
  /** The latest mark that this process knows. An old one is safe: it only causes more misses. */
  readonly mark: Mark | undefined;
  /** Brings `mark` up to date, or gives `undefined` if it is. */
  readonly updateMark: (() => Promise<unknown>) | undefined;
  /** What a read finds, without the entries that have been dropped. */
  keepValid(reading: Promise<(Entry | undefined)[]>): Promise<(Entry | undefined)[]>;
  /** Whether no replica has dropped these results. Absent if the store cannot tell. */
  areValid?(entries: readonly Entry[]): Promise<boolean[]>;
  /** The entries as they are to be stored, or `undefined` for one that must not be. */
  prepare(entries: readonly Entry[]): MaybePromise<(Entry | undefined)[]>;
  /** Only Redis can suspend tags. In any other store, each phase just drops them. */
  dropTags(tags: readonly string[], phase?: Phase): Promise<unknown>;
  /** Makes its calls through the guard itself, since there may be many. */
  clear(): Promise<unknown>;
  close(): void;
}
