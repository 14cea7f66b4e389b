import { setImmediate } from 'node:timers/promises';
import type { MaybePromise } from '../../../support/maybe-async.js';
import type { Reporter } from '../../reporter.js';
import type { MemoryEntries } from '../memory-store.js';
import { ReadsInProgress } from '../reads-in-progress.js';
import type {
  Entry,
  EntryStore,
  KeyedEntry,
  Leases,
  Mark,
  Marks,
  TagStore,
  TimeBudget,
  UnstoredRun,
} from '../store.js';
import { KeyTracker } from './key-tracker.js';
import type { KeyvRedis } from './keyv-redis.js';
import type { RedisRecords } from './redis-records.js';

interface NearParts {
  readonly entries: MemoryEntries;
  readonly redis: KeyvRedis;
  readonly records: RedisRecords;
  readonly reporter: Reporter;
}

/** Keeps what it reads from Redis in this process, until Redis announces a change to it. */
export class NearStore implements EntryStore {
  readonly tags: TagStore;
  readonly leases?: Leases;
  private readonly tracker: KeyTracker;
  /** What a read finds is not kept if its key was changed while it was under way. */
  private readonly reads = new ReadsInProgress<true>();
  private readonly stopListening: () => void;

  constructor(
    private readonly remote: EntryStore,
    private readonly parts: NearParts,
  ) {
    const { leases } = remote;
    this.tags = remote.tags;
    this.leases = leases && {
      claim: (keys, budget, takeOver) => leases.claim(keys, budget, takeOver),
      settle: (settlements, budget) => {
        const keys = settlements.flatMap(({ lease, entry }) => (entry ? lease.key : []));
        return this.writing(keys, leases.settle(settlements, budget));
      },
    };
    this.tracker = KeyTracker.of(parts.redis);
    this.stopListening = this.tracker.listen({
      changed: (key) => this.forget(key),
      changedAll: () => this.forgetAll(),
      unavailable: (reason) =>
        parts.reporter.warnOnce('no tracking', `goes without "cache.near", since ${reason}`),
    });
  }

  readLocal(key: string, budget: TimeBudget): Entry | undefined {
    return this.tracker.isUpToDate ? this.kept(key, budget) : undefined;
  }

  read(key: string, budget: TimeBudget): Promise<Entry | undefined> {
    const entry = this.readLocal(key, budget);
    return entry ? Promise.resolve(entry) : this.readMany([key], budget).then((all) => all[0]);
  }

  async readMany(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]> {
    const { tracker } = this;
    if (!tracker.isUpToDate) {
      const since = Date.now();
      await tracker.catchUp(Math.min(budget.remaining / 4, 1_000));
      budget.remaining -= Math.min(Math.abs(Date.now() - since), budget.remaining / 4);
      if (budget.signal?.aborted) return [];
    }
    const kept = tracker.isUpToDate ? keys.map((key) => this.kept(key, budget)) : [];
    const missing = keys.filter((_, index) => !kept[index]);
    if (missing.length === 0) return kept;
    const found = await this.readAndKeep(missing, budget);
    let next = 0;
    return keys.map((_, index) => kept[index] ?? found[next++]);
  }

  mark(budget: TimeBudget): MaybePromise<Mark | undefined> {
    return this.remote.mark(budget);
  }

  write(
    entries: readonly KeyedEntry[],
    budget: TimeBudget,
    overtakes?: boolean,
  ): Promise<string[]> {
    return this.writing(keysOf(entries), this.remote.write(entries, budget, overtakes));
  }

  areValid(entries: readonly Entry[], budget: TimeBudget): MaybePromise<boolean[]> {
    return this.remote.areValid(entries, budget);
  }

  set(entries: readonly KeyedEntry[], marks?: Marks): Promise<unknown> {
    return this.writing(keysOf(entries), this.remote.set(entries, marks));
  }

  delete(keys: readonly string[]): Promise<unknown> {
    return this.remote.delete(keys).finally(() => keys.forEach((key) => this.forget(key)));
  }

  dropOlder(run: UnstoredRun, budget: TimeBudget): Promise<boolean> {
    return this.writing([...run.keys], this.remote.dropOlder(run, budget));
  }

  clear(): Promise<unknown> {
    return this.remote.clear().finally(() => this.forgetAll());
  }

  drain(): void {
    this.remote.drain();
  }

  close(): void {
    this.stopListening();
    this.forgetAll();
    this.remote.close();
  }

  private kept(key: string, { isNested }: TimeBudget): Entry | undefined {
    const { entries, records } = this.parts;
    const slot = entries.get(key);
    const log = records.owner;
    if (!slot || !log.isCurrent) return undefined;
    // A tag's invalidation may not have been announced yet. A cached run that took this entry would
    // then store the old value in its own entry, for a whole ttl.
    if (isNested && slot.entry.tags) return undefined;
    if (slot.checkedAt !== log.revision) {
      if (!records.isValid(slot.entry)) return void entries.delete(key);
      slot.checkedAt = log.revision;
    }
    return slot.entry;
  }

  private async readAndKeep(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]> {
    const wasTracking = this.tracker.isTracking;
    const read = this.reads.begin();
    const found = await this.remote.readMany(keys, budget);
    const changed = this.reads.end(read, keys);
    if (!wasTracking || !this.tracker.isTracking) return found;
    keys.forEach((key, index) => {
      const entry = found[index];
      if (entry && !changed?.[index]) this.parts.entries.set(key, { ...entry, isNear: true });
    });
    return found;
  }

  private async writing<T>(keys: string[], write: Promise<T>): Promise<T> {
    const answer = await write.finally(() => keys.forEach((key) => this.forget(key)));
    // Redis announces this write too. Wait for that, or it would arrive during the next read, whose
    // entry would then not be kept.
    if (keys.length > 0) await setImmediate();
    return answer;
  }

  private forget(key: string): void {
    this.parts.entries.delete(key);
    this.reads.notify(key, true);
  }

  private forgetAll(): void {
    this.parts.entries.clear();
    this.reads.notifyAll(true);
  }
}

function keysOf(entries: readonly KeyedEntry[]): string[] {
  return entries.map(({ key }) => key);
}
