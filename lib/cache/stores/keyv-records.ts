import { randomBytes } from 'node:crypto';
import { type Cache, createCache } from 'cache-manager';
import { keyPrefixOf } from '../keys.js';
import type { Reporter } from '../reporter.js';
import type { InvalidationRecords } from './backend.js';
import type { EntryFormat } from './entry-format.js';
import { KeyvBackend } from './keyv-backend.js';
import type { Keyv } from './keyv-internals.js';
import type { Entry } from './store.js';
import type { StoreGuard } from './store-guard.js';

/** The record that every invalidation replaces, for entries whose tags are unknown. */
const ANY_TAG = 'any';
const INVALIDATED = '!';
/** A token is never renewed, since a late renewal could undo an invalidation. So it lives long. */
const LIFETIME_IN_TTLS = 10;
const JOINABLE_FOR = 1_000;
const DELETES_AT_ONCE = 20;

const keyOf = (tag: string) => `typed-workflow/#tag/${tag}`;
const newToken = () => randomBytes(6).toString('base64url');
const recordsOf = ({ tags = [] }: Entry) => (tags === 'unknown' ? [ANY_TAG] : tags);

/** What all workflows on one cache have in common. */
interface Shared {
  lifetime: number;
  /** Tokens that are being looked up or made. Two made at once would drop each other's entries. */
  readonly lookups: Map<string, { since: number; tokens: Promise<Map<string, string>> }>;
}
const sharedByCache = new WeakMap<Cache, Shared>();

/**
 * For a store without atomic operations. Each tag has a random token, and an entry is valid while
 * its tags have the tokens that it was stored with. To invalidate a tag is to delete its token, so
 * an evicted one does no more than that. `clear` deletes the entries, so that a workflow without
 * tags never reads a record.
 */
export class KeyvRecords implements InvalidationRecords {
  readonly owner: Shared;
  readonly mark = undefined;
  readonly updateMark = undefined;
  private readonly records: KeyvBackend;

  constructor(
    private readonly cache: Cache,
    private readonly parts: { entries: KeyvBackend; format: EntryFormat; guard: StoreGuard },
    ttl: number,
    private readonly reporter: Reporter,
  ) {
    this.owner = sharedByCache.get(cache) ?? { lifetime: 60_000, lookups: new Map() };
    sharedByCache.set(cache, this.owner);
    const lifetime = Math.min(ttl * LIFETIME_IN_TTLS, Number.MAX_SAFE_INTEGER);
    this.owner.lifetime = Math.max(this.owner.lifetime, lifetime);
    // An upper tier would go on showing a token that another replica has deleted.
    const lowest =
      cache.stores?.length > 1 ? createCache({ stores: cache.stores.slice(-1) }) : cache;
    this.records = new KeyvBackend(lowest, true);
  }

  async keepValid(reading: Promise<(Entry | undefined)[]>): Promise<(Entry | undefined)[]> {
    const entries = await reading;
    if (!entries.some((entry) => entry?.tags)) return entries;
    const tokens = await this.read(entries.flatMap((entry) => (entry ? recordsOf(entry) : [])));
    const isValid = (entry: Entry) =>
      entry.mark === undefined && entry.tags === 'unknown'
        ? !tokens.get(ANY_TAG)?.startsWith(INVALIDATED)
        : entry.tags === undefined || entry.mark === markOf(entry, tokens);
    return entries.map((entry) => (entry && isValid(entry) ? entry : undefined));
  }

  prepare(entries: readonly Entry[]): Entry[] | Promise<Entry[]> {
    const tags = [...new Set(entries.flatMap(recordsOf))];
    if (tags.length === 0) return [...entries];
    return this.tokensFor(tags).then((tokens) =>
      entries.map((entry) => ({ ...entry, mark: markOf(entry, tokens) })),
    );
  }

  dropTags(tags: readonly string[]): Promise<unknown> {
    const { lookups, lifetime } = this.owner;
    for (const tag of [...tags, ANY_TAG]) lookups.delete(tag);
    return Promise.all([
      this.records.delete(tags.map(keyOf)),
      this.records.set([{ key: keyOf(ANY_TAG), text: INVALIDATED + newToken(), ttl: lifetime }]),
    ]);
  }

  async clear(): Promise<void> {
    const tiers = this.cache.stores ?? [];
    for (const tier of tiers) if (tier.iterator) await this.deleteEntriesIn(tier);
    if (tiers.length > 0 && tiers.every((tier) => tier.iterator)) return;
    this.reporter.warnOnce(
      'cannot list keys',
      'is cleared in this process only, since its store cannot list keys. To drop its entries ' +
        'for other processes too, give them all a tag and invalidate that.',
    );
  }

  close(): void {
    this.records.close();
  }

  private async deleteEntriesIn(tier: Keyv): Promise<void> {
    const { entries, format, guard } = this.parts;
    const prefix = keyPrefixOf(this.reporter.workflow);
    const listing = tier.iterator!(tier.namespace) as AsyncIterator<[string, unknown], void>;
    const keys: string[] = [];
    for (;;) {
      const { done, value } = await guard.call('delete', () =>
        entries.checked(() => listing.next()),
      );
      if (done) break;
      if (value[0].startsWith(prefix) && !format.isOfOtherWorkflow(...value)) keys.push(value[0]);
    }
    // Only now, since an adapter that lists by offset would skip keys.
    while (keys.length > 0) {
      await guard.call('delete', () => entries.delete(keys.splice(-DELETES_AT_ONCE)));
    }
  }

  private async tokensFor(tags: readonly string[]): Promise<Map<string, string>> {
    const { lookups } = this.owner;
    const since = Date.now();
    const own = tags.filter((tag) => !(since - (lookups.get(tag)?.since ?? NaN) < JOINABLE_FOR));
    const lookup = { since, tokens: this.readOrCreate(own) };
    for (const tag of own) lookups.set(tag, lookup);
    try {
      const all = await Promise.all([...new Set(tags.map((tag) => lookups.get(tag)!.tokens))]);
      return new Map(all.flatMap((tokens) => [...tokens]));
    } finally {
      for (const tag of own) if (lookups.get(tag) === lookup) lookups.delete(tag);
    }
  }

  private async readOrCreate(tags: readonly string[]): Promise<Map<string, string>> {
    const tokens = await this.read(tags);
    const created = tags.flatMap((tag) => {
      if (tokens.has(tag)) return [];
      tokens.set(tag, newToken());
      return { key: keyOf(tag), text: tokens.get(tag)!, ttl: this.owner.lifetime };
    });
    if (created.length > 0) await this.records.set(created);
    return tokens;
  }

  private async read(tags: readonly string[]): Promise<Map<string, string>> {
    const unique = [...new Set(tags)];
    const found = unique.length > 0 ? await this.records.get(unique.map(keyOf)) : [];
    return new Map(
      unique.flatMap((tag, i) => (typeof found[i] === 'string' ? [[tag, found[i]]] : [])),
    );
  }
}

function markOf(entry: Entry, tokens: Map<string, string>): string {
  return recordsOf(entry)
    .map((tag) => tokens.get(tag) ?? '?')
    .join('');
}
