import { boundedMap } from '../../support/bounded-map.js';
import { withDeadline } from '../../support/deadline.js';
import { ignore, type MaybePromise } from '../../support/maybe-async.js';
import type { Backend, InvalidationRecords, Item } from './backend.js';
import type { EntryFormat } from './entry-format.js';
import { LocalInvalidations } from './local-invalidations.js';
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
} from './store.js';
import { pagesOf, type StoreGuard } from './store-guard.js';

const TAGS_PER_CALL = 250;

export interface StoreParts {
  readonly backend: Backend;
  readonly records: InvalidationRecords;
  readonly guard: StoreGuard;
  readonly format: EntryFormat;
  readonly ttl: number;
}

/** An entry whose value has been turned into text, before a caller could change it. */
export interface SerializedEntry extends KeyedEntry {
  readonly serialized: string;
}

/** A user's cache-manager cache, whose calls may be slow and may take effect in any order. */
export class SharedStore implements EntryStore {
  readonly tags: TagStore;
  readonly leases?: Leases;
  private readonly local: LocalInvalidations;
  /** By key: an entry whose run began before this stamp has been invalidated or replaced. */
  private readonly validFrom = boundedMap<number>();
  /** They learn what this process has written meanwhile. */
  private readonly reads = new ReadsInProgress<Entry>();
  private readonly sharedReads: SharedReads<Entry | undefined>;
  private writesInProgress = 0;

  constructor(protected readonly parts: StoreParts) {
    const { records, guard, ttl } = parts;
    this.local = new LocalInvalidations(ttl);
    this.sharedReads = new SharedReads(parts.backend, (keys, requests) =>
      this.fetch(keys, requests),
    );
    this.tags = {
      local: this.local,
      shared: {
        owner: records.owner,
        async drop(tags) {
          let name: unknown;
          for (const page of pagesOf(tags, TAGS_PER_CALL)) {
            name = await guard.call('delete', () => records.dropTags(page));
          }
          return typeof name === 'string' ? name : records.owner;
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
      // Under leases no write comes too late, and another replica's clock must not cause misses.
      if (!entry || (!this.leases && this.isOutdated(key, entry))) return undefined;
      // Redis has checked an entry with a position, and by no clock.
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
    const pages = pagesOf(this.serialize(entries), backend.pageSize);
    const mayBeOverwritten = overtakes && this.writesInProgress > 0;
    for (const { key, entry } of entries) {
      if (mayBeOverwritten || this.validFrom.has(key)) this.outdateBefore(key, entry.startedAt);
    }
    const confirmed = await guard.tryPages('write', pages, (page) => this.put(page), budget);
    // One that is not confirmed may still be written, and over a newer one.
    for (const { key, entry } of pages.filter((_, i) => !confirmed[i]).flat()) {
      this.outdateBefore(key, entry.startedAt);
    }
    for (const { key, entry } of entries) if (entry.ttl !== 0) this.reads.notify(key, entry);
    return confirmed.flatMap((keys) => keys ?? []);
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
    const storable = this.serialize(entries);
    const { updateMark } = records;
    if (updateMark) {
      this.writesInProgress++;
      await guard.call('write', updateMark).finally(() => this.writesInProgress--);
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
    const outdateEntries = () => keys.forEach((key) => this.outdateBefore(key, stamp()));
    outdateEntries();
    await this.remove(keys);
    outdateEntries();
  }

  /** Says whether the store has confirmed it in time. */
  async dropOlder(
    keys: readonly string[],
    startedAt: number,
    budget: TimeBudget,
  ): Promise<boolean> {
    for (const key of keys) this.outdateBefore(key, startedAt);
    const removing = this.remove(keys, true).then(
      () => true,
      () => false,
    );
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
    for (const { key, entry } of entries) {
      const mayBeOverwritten = this.writesInProgress > 0 || this.validFrom.has(key);
      if (mayBeOverwritten) this.outdateBefore(key, entry.startedAt);
    }
    try {
      return await this.parts.guard.call('write', () => this.put(entries));
    } catch (error) {
      for (const { key, entry } of entries) this.outdateBefore(key, entry.startedAt);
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

  /** Leaves out what cannot be stored. */
  protected serialize(entries: readonly KeyedEntry[]): SerializedEntry[] {
    return entries.flatMap(({ key, entry }) => {
      const serialized = entry.ttl === 0 ? undefined : this.parts.format.serialize(entry.value);
      return serialized === undefined ? [] : { key, entry, serialized };
    });
  }

  /** Leaves out what has been dropped. */
  protected async itemsOf(entries: readonly SerializedEntry[]): Promise<Item[]> {
    const { records, format, ttl } = this.parts;
    const prepared = await records.prepare(entries.map(({ entry }) => entry));
    return entries.flatMap(({ key, serialized }, index) => {
      const entry = prepared[index];
      if (!entry || this.isOutdated(key, entry) || !this.local.isValid(entry)) return [];
      return { key, text: format.write(key, entry, serialized), ttl: Math.ceil(entry.ttl ?? ttl) };
    });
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

  private async put(entries: readonly SerializedEntry[]): Promise<string[]> {
    this.writesInProgress++;
    let keys: string[] = [];
    try {
      const items = await this.itemsOf(entries);
      keys = items.map(({ key }) => key);
      if (items.length > 0) await this.parts.backend.set(items);
      return keys;
    } finally {
      this.writesInProgress--;
      const sent = new Set(keys);
      this.deleteLateWrites(entries.filter(({ key }) => sent.has(key)));
    }
  }

  /** This process ignores an entry that was written too late, but others would serve it. */
  private deleteLateWrites(written: readonly KeyedEntry[]): void {
    const late = written.filter(
      ({ key, entry }) => this.isOutdated(key, entry) || !this.local.isValid(entry),
    );
    if (late.length > 0) this.remove(late.map(({ key }) => key)).catch(ignore);
  }

  private isOutdated(key: string, { startedAt }: Entry): boolean {
    return this.validFrom.size > 0 && startedAt < (this.validFrom.get(key) ?? 0);
  }

  private outdateBefore(key: string, startedAt: number): void {
    this.validFrom.set(key, Math.max(startedAt, this.validFrom.get(key) ?? 0));
  }
}

/** The mark that these records had when `marks` were taken, or one that is older still. */
function earlierMark({ owner, mark }: InvalidationRecords, marks: Marks): Mark | undefined {
  if (marks.has(owner) || typeof mark !== 'object') return marks.get(owner);
  const [epoch] = mark;
  // Another connection to the same Redis has the same epoch.
  return [...marks.values()].find((other) => other?.[0] === epoch) ?? [epoch, 0];
}
