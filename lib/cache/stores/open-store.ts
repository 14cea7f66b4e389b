import type { Cache } from 'cache-manager';
import type { KnownClasses } from '../../codec/known-classes.js';
import { sizeOf } from '../../codec/size.js';
import type { CacheOptions } from '../../model/cache-options.js';
import type { Reporter } from '../reporter.js';
import { EntryFormat } from './entry-format.js';
import { KeyvBackend } from './keyv-backend.js';
import { isOverridden } from './keyv-internals.js';
import { KeyvRecords } from './keyv-records.js';
import { MemoryEntries, MemoryStore } from './memory-store.js';
import { KeyvRedis } from './redis/keyv-redis.js';
import { LeasedStore } from './redis/leased-store.js';
import { NearStore } from './redis/near-store.js';
import { RedisBackend } from './redis/redis-backend.js';
import { RedisRecords } from './redis/redis-records.js';
import { SharedStore } from './shared-store.js';
import type { EntryStore } from './store.js';
import { StoreGuard } from './store-guard.js';

export const DEFAULT_STORE_TIMEOUT = 250;

/** The store for options that have been checked. `cache` is what their `store` stands for. */
export function openStore(
  options: CacheOptions,
  cache: Cache | undefined,
  classes: KnownClasses,
  reporter: Reporter,
): EntryStore {
  const { lease, near, storeTimeout = DEFAULT_STORE_TIMEOUT } = options;
  const ttl = Math.ceil(options.ttl);
  const inMemory = () => new MemoryEntries(options, (value) => sizeOf(value, classes.codecs));
  if (!cache) return new MemoryStore(inMemory(), ttl);

  const redis = KeyvRedis.lowestIn(cache);
  const guard = new StoreGuard(storeTimeout, reporter, redis);
  const format = new EntryFormat(options, classes, reporter);
  const hasOnlyRedis = KeyvRedis.of(cache) !== undefined;
  if (near && !hasOnlyRedis) {
    reporter.warn(
      'goes without "cache.near", which needs a cache whose only store is @keyv/redis.',
    );
  }

  if (!redis) {
    const backend = new KeyvBackend(cache, Boolean(options.batch));
    const records = new KeyvRecords(cache, { entries: backend, format, guard }, ttl, reporter);
    return new SharedStore({ backend, records, guard, format, ttl });
  }

  if (lease !== undefined && isOverridden(cache, redis.keyv, 'write')) {
    reporter.warn(
      'writes with a script under "cache.lease", so its store\'s own set() is not called. ' +
        "Move what that does to a preSet hook or to Keyv's serialize, or remove the lease.",
    );
  }
  const backend = new RedisBackend(cache, redis, Boolean(options.batch));
  const records = new RedisRecords(redis, guard, {
    workflow: reporter.workflow,
    ttl,
    hasOnlyRedis,
  });
  const parts = { backend, records, guard, format, ttl };
  const store =
    lease === undefined ? new SharedStore(parts) : new LeasedStore(parts, redis, Math.ceil(lease));
  if (!near || !hasOnlyRedis) return store;
  return new NearStore(store, { entries: inMemory(), redis, records, reporter });
}
