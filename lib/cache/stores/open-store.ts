import type { Cache } from 'cache-manager';
import type { KnownClasses } from '../../codec/known-classes.js';
import type { CacheOptions } from '../../model/cache-options.js';
import type { Reporter } from '../reporter.js';
import { EntryFormat } from './entry-format.js';
import { KeyvRedis } from './keyv-redis.js';
import { LeasedStore } from './leased-store.js';
import { memoryStore } from './memory-store.js';
import { SharedStore } from './shared-store.js';
import { StoreGuard } from './store-guard.js';
import type { EntryStore } from './store.js';

export const DEFAULT_STORE_TIMEOUT = 250;

/** The store for options that have been checked. `cache` is what their `store` stands for. */
export function openStore(
  options: CacheOptions,
  cache: Cache | undefined,
  classes: KnownClasses,
  reporter: Reporter,
): EntryStore {
  if (!cache) return memoryStore(options.maxEntries);
  const { ttl, lease, storeTimeout = DEFAULT_STORE_TIMEOUT } = options;
  const batch = Boolean(options.batch);
  const parts = {
    cache,
    guard: new StoreGuard(cache, storeTimeout, reporter),
    format: new EntryFormat(classes, reporter),
    ttl: Math.ceil(ttl),
  };
  return lease === undefined
    ? new SharedStore(parts, batch)
    : new LeasedStore(parts, batch, KeyvRedis.of(cache)!, Math.ceil(lease));
}
