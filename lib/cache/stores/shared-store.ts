import type { Cache } from 'cache-manager';
import { boundedMap } from '../../support/bounded-map.js';
import { ignore } from '../../support/maybe-async.js';
import type { EntryFormat } from './entry-format.js';
import type { StoreGuard } from './store-guard.js';
import { type Entry, type EntryStore, type KeyedEntry, type TimeBudget, stamp } from './store.js';

export interface StoreParts {
  readonly cache: Cache;
  readonly guard: StoreGuard;
  readonly format: EntryFormat;
  /** Whole milliseconds: Redis silently drops an entry with any other ttl. */
  readonly ttl: number;
}

/** A user's cache-manager cache, whose calls may be slow and may take effect in any order. */
export class SharedStore implements EntryStore {
  /** By key: an entry whose run began before this stamp has been invalidated or replaced. */
  private readonly validFrom = boundedMap<number>();
  /** For each read under way: what this process has written since it began. */
  private readonly reads = new Map<string, Set<Map<string, Entry>>>();

  constructor(
    protected readonly parts: StoreParts,
    private readonly isBatch: boolean,
  ) {}

  async read(key: string, budget: TimeBudget): Promise<Entry | undefined> {
    return (await this.readMany([key], budget))[0];
  }

  async readMany(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]> {
    const { cache, guard, format } = this.parts;
    const written = new Map<string, Entry>();
    for (const key of keys) this.reads.set(key, (this.reads.get(key) ?? new Set()).add(written));
    const get = async () => (this.isBatch ? cache.mget(keys) : [await cache.get(keys[0]!)]);
    const stored = await guard.tryCall('read', get, budget);

    return keys.map((key, index) => {
      const reads = this.reads.get(key)!;
      if (reads.delete(written) && reads.size === 0) this.reads.delete(key);
      // A slow read must not start a second run for what was loaded meanwhile.
      const candidates = [written.get(key), format.read(key, stored?.[index])];
      return candidates.find((entry) => entry && !this.isOutdated({ key, entry }));
    });
  }

  async write(entries: readonly KeyedEntry[], budget: TimeBudget): Promise<void> {
    const { cache, guard, format, ttl } = this.parts;
    const list = entries.flatMap(({ key, entry }) => {
      const value = format.write(key, entry);
      if (this.validFrom.has(key)) this.outdateBefore(key, entry.startedAt);
      return value === undefined ? [] : { key, value, ttl };
    });
    const set = async () => {
      try {
        await (this.isBatch ? cache.mset(list) : cache.set(list[0]!.key, list[0]!.value, ttl));
        return true;
      } finally {
        this.deleteLateWrites(entries.filter((entry) => this.isOutdated(entry)));
      }
    };
    const isConfirmed = list.length === 0 || (await guard.tryCall('write', set, budget));

    for (const { key, entry } of entries) {
      // It may still be written, and over a newer one.
      if (!isConfirmed) this.outdateBefore(key, entry.startedAt);
      for (const written of this.reads.get(key) ?? []) written.set(key, entry);
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    const outdateEntries = () => keys.forEach((key) => this.outdateBefore(key, stamp()));
    outdateEntries();
    await this.remove(keys);
    outdateEntries();
  }

  close(): void {
    this.parts.guard.close();
  }

  private remove(keys: readonly string[]): Promise<unknown> {
    const { cache, guard } = this.parts;
    return guard.call('delete', () => Promise.all(keys.map((key) => cache.del(key))));
  }

  /** This process ignores an entry that was written too late, but others would serve it. */
  private deleteLateWrites(late: readonly KeyedEntry[]): void {
    if (late.length > 0) this.remove(late.map(({ key }) => key)).catch(ignore);
  }

  private isOutdated({ key, entry }: KeyedEntry): boolean {
    return entry.startedAt < (this.validFrom.get(key) ?? 0);
  }

  private outdateBefore(key: string, startedAt: number): void {
    this.validFrom.set(key, Math.max(startedAt, this.validFrom.get(key) ?? 0));
  }
}
