import { withDeadline } from '../../support/deadline.js';
import { ignore, type MaybePromise } from '../../support/maybe-async.js';
import type { InvalidationRecords, StoreParts } from './backend.js';
import { EntryWrites, type SerializedEntry } from './entry-writes.js';
import { LocalInvalidations } from './local-invalidations.js';
import { OwedDeletes } from './owed-deletes.js';
import { ReadsInProgress } from './reads-in-progress.js';
import { SharedReads } from './shared-reads.js';
import {
  type Entry,
  type EntryStore,
  type KeyedEntry,
  type Leases,
  type Mark,
  type Marks,
  stamp,
  type TagStore,
  type TimeBudget,
  type UnstoredRun,
} from './store.js';
import { pagesOf } from './store-guard.js';

const TAGS_PER_CALL = 250;

/** A user's cache-manager cache, whose calls may be slow and may take effect in any order. */
export class SharedStore implements EntryStore {
  readonly tags: TagStore;
  readonly leases?: Leases;
  protected readonly writes: EntryWrites;
  protected readonly owedDeletes: OwedDeletes;
  private readonly local: LocalInvalidations;
  /** A read learns from these what this process has written since it began. */
  private readonly reads = new ReadsInProgress<Entry>();
  private readonly sharedReads: SharedReads<Entry | undefined>;

  constructor(protected readonly parts: StoreParts) {
    const { records, guard, ttl } = parts;
    this.local = new LocalInvalidations(ttl);
    this.writes = new EntryWrites(
      parts,
      this.local,
      (keys) => void this.remove(keys).catch(ignore),
    );
    this.owedDeletes = new OwedDeletes(ttl, async (keys, sparesLeases) => {
      if (guard.isDisconnected) throw new Error('The connection to the store is closed.');
      await this.remove(keys, sparesLeases);
    });
    this.sharedReads = new SharedReads(parts.backend, (keys, requests) =>
      this.fetch(keys, requests),
    );
    this.tags = {
      local: this.local,
      shared: {
        owner: records.owner,
        async drop(tags, phase) {
          for (const [index, page] of pagesOf(tags, TAGS_PER_CALL).entries()) {
            const ofPage = phase && { ...phase, id: phase.id + index };
            await guard.call('delete', () => records.dropTags(page, ofPage));
          }
        },
      },
    };
  }

  readLocal(): undefined {
    return undefined;
  }

  read(key: string, budget: TimeBudget): Promise<Entry | undefined> {
    return this.readMany([key], budget).then((entries) => entries[0]);
  }

  async readMany(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]> {
    const { backend, guard } = this.parts;
    const read = this.reads.begin();
    const found = await (keys.length <= backend.pageSize
      ? guard.tryCall('read', () => this.get(keys), budget)
      : this.getInPages(keys, budget));
    // A slow read must not start a second run for what was loaded meanwhile.
    const written = this.reads.end(read, keys);
    const newer = written && (await this.validAmong(written, budget));

    return keys.map((key, index) => {
      const entry = newer?.[index] ?? found?.[index];
      // Under leases no write can land too late. There `isOutdated` would only turn good entries
      // into misses, if they come from a replica whose clock is behind.
      if (!entry || (!this.leases && this.writes.isOutdated(key, entry))) return undefined;
      // An entry with a position has been checked against the log in Redis, which needs no clock.
      return typeof entry.mark === 'object' || this.local.isValid(entry) ? entry : undefined;
    });
  }

  mark(budget: TimeBudget): MaybePromise<Mark | undefined> {
    const { records, guard } = this.parts;
    const { updateMark } = records;
    return updateMark
      ? guard.tryCall('write', updateMark, budget).then(() => records.mark)
      : records.mark;
  }

  async write(
    entries: readonly KeyedEntry[],
    budget: TimeBudget,
    overtakes = false,
  ): Promise<string[]> {
    const { backend, guard } = this.parts;
    const { writes } = this;
    const pages = pagesOf(writes.serialize(entries), backend.pageSize);
    writes.announce(entries, overtakes);
    const confirmed = await guard.tryPages('write', pages, (page) => writes.put(page), budget);
    const stored: string[] = [];
    confirmed.forEach((keys, index) => {
      if (keys) for (const key of keys) stored.push(key);
      else writes.unconfirmed(pages[index]!);
    });
    for (const { key, entry } of entries) if (entry.ttl !== 0) this.reads.notify(key, entry);
    return stored;
  }

  areValid(entries: readonly Entry[], budget: TimeBudget): MaybePromise<boolean[]> {
    const { records, guard } = this.parts;
    if (!records.areValid) return entries.map((entry) => this.local.isValid(entry));
    // Without an answer, callers go on sharing runs that no tag can have dropped.
    return guard
      .tryCall('read', () => records.areValid!(entries), budget)
      .then((shared) =>
        entries.map((entry, i) => (shared?.[i] ?? !entry.tags) && this.local.isValid(entry)),
      );
  }

  async set(entries: readonly KeyedEntry[], marks?: Marks): Promise<void> {
    const { backend, guard, records } = this.parts;
    const storable = this.writes.serialize(entries);
    const { updateMark } = records;
    if (updateMark) {
      this.writes.inProgress++;
      await guard.call('write', updateMark).finally(() => this.writes.inProgress--);
    }
    const mark = marks ? earlierMark(records, marks) : records.mark;
    const marked = storable.map((one) => ({ ...one, entry: { ...one.entry, mark } }));
    const stored = new Set<string>();
    for (const page of pagesOf(marked, backend.pageSize)) {
      for (const key of await this.replace(page, marks !== undefined)) stored.add(key);
    }
    const rest = entries.map(({ key }) => key).filter((key) => !stored.has(key));
    if (rest.length > 0) await this.delete(rest);
  }

  async delete(keys: readonly string[]): Promise<void> {
    const outdateEntries = () => keys.forEach((key) => this.writes.outdateBefore(key, stamp()));
    outdateEntries();
    await this.remove(keys);
    outdateEntries();
  }

  async dropOlder(run: UnstoredRun, budget: TimeBudget): Promise<boolean> {
    for (const key of run.keys) this.writes.outdateBefore(key, run.startedAt);
    const removing = this.owedDeletes.add(run);
    return budget.remaining > 0 && withDeadline(removing, budget.remaining, () => false);
  }

  async clear(): Promise<void> {
    this.local.clear();
    await this.parts.records.clear();
    this.local.clear();
  }

  drain(): void {
    this.parts.guard.drain();
  }

  close(): void {
    const { guard, backend, records } = this.parts;
    this.owedDeletes.close();
    guard.close();
    backend.close();
    records.close();
  }

  /** The valid entries of these keys, with objects that no other caller has. */
  protected get(keys: string[]): Promise<(Entry | undefined)[]> {
    return this.sharedReads.get(keys);
  }

  /** Gives the keys that it has written. */
  protected async replace(entries: SerializedEntry[], _isFromLoad: boolean): Promise<string[]> {
    this.writes.announce(entries, true);
    try {
      return await this.parts.guard.call('write', () => this.writes.put(entries));
    } catch (error) {
      this.writes.unconfirmed(entries);
      throw error;
    }
  }

  private async remove(keys: readonly string[], sparesLeases = false): Promise<void> {
    const { backend, guard } = this.parts;
    for (const page of pagesOf(keys, backend.pageSize)) {
      await guard.call('delete', () => this.removePage(page, sparesLeases));
    }
  }

  protected removePage(keys: readonly string[], sparesLeases: boolean): Promise<unknown> {
    return this.parts.backend.delete(keys, sparesLeases);
  }

  private fetch(keys: string[], requests: number[]): Promise<(Entry | undefined)[]> {
    const { backend, records, format } = this.parts;
    const entriesIn = (stored: unknown[]) => {
      const parsed = keys.map((key, i) => format.parse(key, stored[i]));
      return requests.map((i) => parsed[i] && format.revive(parsed[i]));
    };
    return records.keepValid(backend.get(keys).then(entriesIn));
  }

  private async getInPages(keys: string[], budget: TimeBudget): Promise<(Entry | undefined)[]> {
    const pages = pagesOf(keys, this.parts.backend.pageSize);
    const found = await this.parts.guard.tryPages(
      'read',
      pages,
      (page) => this.get(page),
      budget,
      'for the answer',
    );
    return pages.flatMap((page, i) => found[i] ?? page.map(() => undefined));
  }

  private async validAmong(entries: (Entry | undefined)[], budget: TimeBudget) {
    const valid = await this.areValid(
      entries.filter((entry) => entry !== undefined),
      budget,
    );
    let next = 0;
    return entries.map((entry) => (entry && valid[next++] ? entry : undefined));
  }
}

/**
 * The mark that these records had when a load took `marks`. If it took none of this Redis, it is the
 * start of the log, so that every invalidation counts as later than the load.
 */
function earlierMark({ owner, mark }: InvalidationRecords, marks: Marks): Mark | undefined {
  if (marks.has(owner) || typeof mark !== 'object') return marks.get(owner);
  const [epoch] = mark;
  // Another connection to the same Redis has the same epoch.
  return [...marks.values()].find((other) => other?.[0] === epoch) ?? [epoch, 0];
}
