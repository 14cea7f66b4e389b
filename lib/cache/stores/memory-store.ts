import { clearTimeout, setTimeout } from 'node:timers';
import { LRUCache } from 'lru-cache';
import type { CacheOptions } from '../../model/cache-options.js';
import { inCleanContext } from '../../support/clean-context.js';
import { LocalInvalidations } from './local-invalidations.js';
import type { Entry, EntryStore, KeyedEntry, TagStore, UnstoredRun } from './store.js';

/** About what the bookkeeping of one entry takes, and of one of its tags. */
const ENTRY_BYTES = 200;
const TAG_BYTES = 40;
const SHORTEST_SWEEP_INTERVAL = 500;
const LONGEST_TIMER = 2 ** 31 - 1;
const realNow = Date.now;

export interface Slot {
  readonly entry: Entry;
  readonly expiresAt: number;
  /** The revision of the invalidations at which the entry was last found valid. */
  checkedAt: number;
}

/** Entries in this process, by reference: bounded in number and size, and freed when they expire. */
export class MemoryEntries {
  private readonly slots: LRUCache<string, Slot>;
  private readonly maxEntries: number;
  private sweepAt = Infinity;
  /** False while a test fakes `Date.now`. The real timer must then not expire any entry. */
  private hasRealClock = true;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly options: CacheOptions,
    private readonly sizeOfValue: (value: unknown) => number,
  ) {
    const { maxEntries = 10_000, maxBytes = Infinity } = options;
    this.maxEntries = maxEntries;
    // With `max`, lru-cache would allocate for every entry at once.
    this.slots = Number.isFinite(maxBytes)
      ? new LRUCache({
          maxSize: Math.ceil(maxBytes),
          sizeCalculation: ({ entry }, key) => this.bytesOf(key, entry),
        })
      : new LRUCache({ maxSize: maxEntries, sizeCalculation: () => 1 });
  }

  get(key: string): Slot | undefined {
    return this.slots.get(key);
  }

  /** An entry that is larger than `maxBytes` is not kept, but still takes the old one out. */
  set(key: string, entry: Entry): void {
    this.hasRealClock = Date.now === realNow;
    const now = Date.now();
    if (now >= this.sweepAt) this.sweep(now);
    const expiresAt = entry.storedAt + (entry.ttl ?? this.options.ttl);
    this.slots.set(key, { entry, expiresAt, checkedAt: 0 });
    if (this.slots.size > this.maxEntries) this.slots.pop();
    this.scheduleSweep(expiresAt, now);
  }

  delete(key: string): void {
    this.slots.delete(key);
  }

  clear(): void {
    this.slots.clear();
    this.cancelSweep();
  }

  private bytesOf(key: string, { value, tags }: Entry): number {
    const tagBytes = Array.isArray(tags) ? tags.length * TAG_BYTES : 0;
    return Math.ceil(ENTRY_BYTES + key.length + tagBytes + this.sizeOfValue(value));
  }

  private sweep(now: number): void {
    this.cancelSweep();
    const expired: string[] = [];
    let next = Infinity;
    this.slots.forEach(({ expiresAt }, key) => {
      if (expiresAt <= now) expired.push(key);
      else next = Math.min(next, expiresAt);
    });
    for (const key of expired) this.slots.delete(key);
    this.scheduleSweep(next, now);
  }

  private scheduleSweep(expiresAt: number, now: number): void {
    // A sweep visits every entry, so a large cache is swept less often.
    const at = Math.max(expiresAt, now + SHORTEST_SWEEP_INTERVAL + this.slots.size / 10);
    if (at >= this.sweepAt) return;
    this.cancelSweep();
    this.sweepAt = at;
    this.timer = MemoryEntries.sweepLater(new WeakRef(this), Math.min(at - now, LONGEST_TIMER));
  }

  private cancelSweep(): void {
    clearTimeout(this.timer);
    this.sweepAt = Infinity;
  }

  // The timer must not keep the process, a request's context or an unclosed runner alive.
  private static sweepLater(entries: WeakRef<MemoryEntries>, ms: number): NodeJS.Timeout {
    const sweep = () => {
      const found = entries.deref();
      if (found?.hasRealClock) found.sweep(realNow());
    };
    return inCleanContext(() => setTimeout(sweep, ms).unref());
  }
}

/** The built-in store. */
export class MemoryStore implements EntryStore {
  readonly tags: TagStore;
  private readonly invalidations: LocalInvalidations;

  constructor(
    private readonly entries: MemoryEntries,
    ttl: number,
  ) {
    this.invalidations = new LocalInvalidations(ttl);
    this.tags = { local: this.invalidations };
  }

  readLocal(key: string): Entry | undefined {
    const slot = this.entries.get(key);
    const { revision } = this.invalidations;
    if (slot === undefined || slot.checkedAt === revision) return slot?.entry;
    if (!this.invalidations.isValid(slot.entry, slot.checkedAt)) {
      this.entries.delete(key);
      return undefined;
    }
    slot.checkedAt = revision;
    return slot.entry;
  }

  read(key: string): Promise<Entry | undefined> {
    return Promise.resolve(this.readLocal(key));
  }

  readMany(keys: string[]): Promise<(Entry | undefined)[]> {
    return Promise.resolve(keys.map((key) => this.readLocal(key)));
  }

  mark(): undefined {
    return undefined;
  }

  write(entries: readonly KeyedEntry[]): Promise<string[]> {
    const stored: string[] = [];
    for (const { key, entry } of entries) {
      if (entry.ttl === 0 || !this.invalidations.isValid(entry)) continue;
      this.entries.set(key, entry);
      stored.push(key);
    }
    return Promise.resolve(stored);
  }

  areValid(entries: readonly Entry[]): boolean[] {
    return entries.map((entry) => this.invalidations.isValid(entry));
  }

  set(entries: readonly KeyedEntry[]): Promise<unknown> {
    for (const { key } of entries) this.entries.delete(key);
    return this.write(entries);
  }

  delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.entries.delete(key);
    return Promise.resolve();
  }

  dropOlder({ keys, startedAt }: UnstoredRun): Promise<boolean> {
    const older = keys.filter((key) => (this.readLocal(key)?.startedAt ?? 0) < startedAt);
    return this.delete(older).then(() => true);
  }

  clear(): Promise<void> {
    this.invalidations.clear();
    this.entries.clear();
    return Promise.resolve();
  }

  drain(): void {}

  close(): void {
    this.entries.clear();
  }
}
