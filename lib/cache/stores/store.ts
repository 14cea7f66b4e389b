/** A result in the cache. */
export interface Entry {
  readonly value: unknown;
  /** When its run ended, in milliseconds since the epoch. Its age counts from here. */
  readonly storedAt: number;
  /** The `stamp()` from when its run began. */
  readonly startedAt: number;
}

export interface KeyedEntry {
  readonly key: string;
  readonly entry: Entry;
}

/** How much longer somebody will wait for the store. Waiting uses it up. */
export interface TimeBudget {
  remaining: number;
  readonly signal?: AbortSignal;
}

/** Where entries live. Only `delete` ever rejects. */
export interface EntryStore {
  read(key: string, budget: TimeBudget): Promise<Entry | undefined>;
  readMany(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]>;
  write(entries: readonly KeyedEntry[], budget: TimeBudget): Promise<unknown>;
  delete(keys: readonly string[]): Promise<unknown>;
  close(): void;
  /** If there are any, entries are written through them, not with `write`. */
  readonly leases?: Leases;
}

/** The right to load a key, which one process holds at a time. */
export interface Leases {
  /** `undefined` if the store did not answer. */
  claim(keys: readonly string[], budget: TimeBudget): Promise<Claim[] | undefined>;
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
