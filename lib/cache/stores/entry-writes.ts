import { boundedMap } from '../../support/bounded-map.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Item, StoreParts } from './backend.js';
import type { LocalInvalidations } from './local-invalidations.js';
import type { Entry, KeyedEntry } from './store.js';

/** An entry whose value has been turned into text, before a caller could change it. */
export interface SerializedEntry extends KeyedEntry {
  readonly serialized: string;
}

/**
 * Writes entries to a store whose calls may take effect in any order. It remembers which entries
 * this process has invalidated or replaced, in case a slow write brings one of them back.
 */
export class EntryWrites {
  /** How many writes have begun and have not been answered. */
  inProgress = 0;
  /** By key: an entry whose run began before this stamp has been invalidated or replaced. */
  private readonly validFrom = boundedMap<number>();

  constructor(
    private readonly parts: StoreParts,
    private readonly local: LocalInvalidations,
    /** Deletes entries that were written too late, which other processes would serve. */
    private readonly deleteLate: (keys: string[]) => void,
  ) {}

  isOutdated(key: string, { startedAt }: Entry): boolean {
    return this.validFrom.size > 0 && startedAt < (this.validFrom.get(key) ?? 0);
  }

  outdateBefore(key: string, startedAt: number): void {
    this.validFrom.set(key, Math.max(startedAt, this.validFrom.get(key) ?? 0));
  }

  /** With `overtakes`, an older entry that is still on its way will not count if it lands later. */
  announce(entries: readonly KeyedEntry[], overtakes: boolean): void {
    const mayBeOverwritten = overtakes && this.inProgress > 0;
    for (const { key, entry } of entries) {
      if (mayBeOverwritten || this.validFrom.has(key)) this.outdateBefore(key, entry.startedAt);
    }
  }

  /** A write that is not confirmed may still land, and over a newer entry. */
  unconfirmed(entries: readonly KeyedEntry[]): void {
    for (const { key, entry } of entries) this.outdateBefore(key, entry.startedAt);
  }

  /** Leaves out what cannot be stored. */
  serialize(entries: readonly KeyedEntry[]): SerializedEntry[] {
    const storable: SerializedEntry[] = [];
    for (const { key, entry } of entries) {
      const serialized = entry.ttl === 0 ? undefined : this.parts.format.serialize(entry.value);
      if (serialized !== undefined) storable.push({ key, entry, serialized });
    }
    return storable;
  }

  /** The entries as the store is to hold them, without those that have been invalidated. */
  itemsOf(entries: readonly SerializedEntry[]): MaybePromise<(Item & KeyedEntry)[]> {
    const { records, format } = this.parts;
    return andThen(records.prepare(entries.map(({ entry }) => entry)), (prepared) => {
      const items: (Item & KeyedEntry)[] = [];
      entries.forEach(({ key, serialized }, index) => {
        const entry = prepared[index];
        if (!entry || this.isInvalidated(key, entry)) return;
        const ttl = Math.ceil(entry.ttl ?? this.parts.ttl);
        items.push({ key, entry, ttl, text: format.write(key, entry, serialized) });
      });
      return items;
    });
  }

  /** Gives the keys that it has written. */
  async put(entries: readonly SerializedEntry[]): Promise<string[]> {
    this.inProgress++;
    let items: (Item & KeyedEntry)[] = [];
    try {
      const preparing = this.itemsOf(entries);
      items = isThenable(preparing) ? await preparing : preparing;
      if (items.length > 0) await this.parts.backend.set(items);
      return items.map(({ key }) => key);
    } finally {
      this.inProgress--;
      const late = items.filter(({ key, entry }) => this.isInvalidated(key, entry));
      if (late.length > 0) this.deleteLate(late.map(({ key }) => key));
    }
  }

  private isInvalidated(key: string, entry: Entry): boolean {
    return this.isOutdated(key, entry) || !this.local.isValid(entry);
  }
}
