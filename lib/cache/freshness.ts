import { type CacheOptions, refreshAgeOf } from '../model/cache-options.js';
import { boundedMap } from '../support/bounded-map.js';
import type { Entry } from './stores/store.js';

interface Failures {
  /** Of the entry whose refresh failed. A newer entry starts with a clean record. */
  readonly storedAt: number;
  readonly count: number;
  readonly retryAt: number;
}

/** What an entry's age allows, and when a refresh that failed may be tried again. */
export class Freshness {
  private readonly ttl: number;
  private readonly refreshAfter: number;
  private readonly failures;

  constructor(options: CacheOptions) {
    const refreshAfter = refreshAgeOf(options);
    this.ttl = options.ttl;
    this.refreshAfter = refreshAfter === false ? options.ttl : refreshAfter;
    this.failures = boundedMap<Failures>(options.maxEntries);
  }

  of(entry: Entry | undefined): 'fresh' | 'stale' | 'missing' {
    if (entry === undefined) return 'missing';
    // An entry can seem to be from the future if clocks differ. It must still expire.
    const age = Math.abs(Date.now() - entry.storedAt);
    const share = this.shareOf(entry);
    if (age < this.refreshAfter * share) return 'fresh';
    return age < this.ttl * share ? 'stale' : 'missing';
  }

  /** Whether an entry from another process makes our own load, or refresh of `stale`, needless. */
  replaces(entry: Entry | undefined, stale: Entry | undefined): boolean {
    return this.of(entry) !== 'missing' && entry!.startedAt !== stale?.startedAt;
  }

  mayRefresh(key: string, { storedAt }: Entry): boolean {
    const failures = this.failures.get(key);
    return failures?.storedAt !== storedAt || Date.now() >= failures.retryAt;
  }

  /**
   * Puts off the next try by a second, or by a quarter of the stale period if that is shorter. The
   * wait doubles with each failure.
   */
  refreshFailed(key: string, entry: Entry): void {
    const { storedAt } = entry;
    const earlier = this.failures.get(key);
    const count = earlier?.storedAt === storedAt ? earlier.count : 0;
    const stalePeriod = (this.ttl - this.refreshAfter) * this.shareOf(entry);
    const wait = Math.min(1_000, stalePeriod / 4) * 2 ** count;
    this.failures.set(key, { storedAt, count: count + 1, retryAt: Date.now() + wait });
  }

  forget(key: string): void {
    this.failures.delete(key);
  }

  /** The factor by which an entry's own lifetime shortens both `ttl` and `refreshAfter`. */
  private shareOf({ ttl }: Entry): number {
    return ttl !== undefined && ttl < this.ttl ? ttl / this.ttl : 1;
  }
}
