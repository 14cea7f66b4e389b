import { setImmediate } from 'node:timers/promises';
import type { Cache } from 'cache-manager';
import type { Backend, Item } from './backend.js';
import type { EntryText } from './entry-format.js';
import { hooksOf, type Keyv, mayHideErrors, prefixedKey } from './keyv-internals.js';

interface Emitter {
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
}

/** Any cache-manager cache, through its own methods. */
export class KeyvBackend implements Backend {
  readonly pageSize = Infinity;
  readonly keysPerRead = 1;
  private readsInProgress = 0;
  private readonly tiers: readonly Keyv[];
  /** The tiers that hide their store's failures. */
  private readonly silentTiers: readonly Keyv[];
  private readonly emitters: readonly Emitter[];
  private lastReported: { error: unknown } | undefined = undefined;
  private readonly onError = (error: unknown) => void (this.lastReported = { error });

  /** `usesLists`: whether to call `mget` and `mset`. */
  constructor(
    private readonly cache: Cache,
    private readonly usesLists: boolean,
  ) {
    this.tiers = cache.stores ?? [];
    this.silentTiers = this.tiers.filter(mayHideErrors);
    this.emitters = [...this.tiers, ...this.silentTiers.map(({ store }) => store as Emitter)];
    for (const emitter of this.emitters) emitter.on?.('error', this.onError);
  }

  /**
   * A store in memory answers sooner than the event loop turns, so a read does not wait for that.
   * Only while earlier reads are unanswered is it worth gathering the callers of a whole turn.
   */
  readTime(): Promise<void> {
    return this.readsInProgress > 0 ? setImmediate() : Promise.resolve();
  }

  async get(keys: string[]): Promise<unknown[]> {
    const { cache, lastReported } = this;
    // `getMany` has hooks of its own, and skips those of `get`.
    const isList = this.usesLists && (this.hasHook(/GetMany$/) || !this.hasHook(/Get$/));
    this.readsInProgress++;
    try {
      const found = await (isList
        ? cache.mget(keys)
        : Promise.all(keys.map((key) => cache.get(key))));
      if (found.every((one) => one === undefined)) this.throwIfReportedSince(lastReported);
      return found;
    } finally {
      this.readsInProgress--;
    }
  }

  set(items: readonly Item<EntryText | string>[]): Promise<unknown> {
    const list = items.map(({ key, text, ttl }) => ({ key, value: text.toString(), ttl }));
    return this.checked<unknown>(() =>
      // Keyv's `setMany` skips the hooks.
      this.usesLists && !this.hasHook(/Set$/)
        ? this.cache.mset(list)
        : Promise.all(list.map(({ key, value, ttl }) => this.cache.set(key, value, ttl))),
    );
  }

  delete(keys: readonly string[]): Promise<unknown> {
    const deleteOne = async (key: string) => {
      await this.cache.del(key);
      // Such a Keyv hides what its adapter throws, so the adapter is asked once more.
      for (const tier of this.silentTiers) {
        await (tier.store as Pick<Keyv, 'delete'>).delete(prefixedKey(tier, key));
      }
    };
    return this.checked(() => Promise.all(keys.map(deleteOne)));
  }

  /** Keyv swallows most failures, and tells of them only with an event. */
  async checked<T>(work: () => Promise<T>): Promise<T> {
    const { lastReported } = this;
    const answer = await work();
    this.throwIfReportedSince(lastReported);
    return answer;
  }

  close(): void {
    for (const emitter of this.emitters) emitter.off?.('error', this.onError);
  }

  private throwIfReportedSince(before: object | undefined): void {
    if (this.lastReported !== before) throw this.lastReported!.error;
  }

  private hasHook(name: RegExp): boolean {
    return this.tiers.some((tier) => hooksOf(tier).some((hook) => name.test(hook)));
  }
}
