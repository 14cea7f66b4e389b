import { type Cache, createCache } from 'cache-manager';
import { boundedMap } from '../../support/bounded-map.js';
import type { Entry, EntryStore, KeyedEntry } from './store.js';

/** The built-in store: a cache-manager cache over a bounded LRU that keeps references. */
export function memoryStore(maxEntries: number | undefined): EntryStore {
  const entries = boundedMap<Entry>(maxEntries);
  // The part of Keyv that cache-manager calls. Entries carry their own age, so there is no ttl.
  const tier = {
    get: (key: string) => entries.get(key),
    getMany: (keys: string[]) => keys.map((key) => entries.get(key)),
    setMany: (list: { key: string; value: Entry }[]) =>
      list.forEach(({ key, value }) => entries.set(key, value)),
    delete: (key: string) => entries.delete(key),
  };
  const cache = createCache({ stores: [tier as unknown as Cache['stores'][number]] });

  return {
    read: (key) => cache.get<Entry>(key),
    readMany: (keys) => cache.mget<Entry>(keys),
    write: (list: readonly KeyedEntry[]) =>
      cache.mset(list.map(({ key, entry }) => ({ key, value: entry }))),
    delete: (keys) => Promise.all(keys.map((key) => cache.del(key))),
    close: () => entries.clear(),
  };
}
