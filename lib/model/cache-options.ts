import type { Cache } from 'cache-manager';
import type { Class, ProviderToken } from '../support/classes.js';

/** How a workflow's output is cached by its input. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `key` must accept any input type
export interface CacheOptions<Input = any> {
  /** Milliseconds that a result may be served. */
  ttl: number;
  /**
   * Age in milliseconds from which a read starts a background refresh.
   * Default: half of `ttl`. `false`: never.
   */
  refreshAfter?: number | false;
  /** Replaces the default key. With `batch`, it is given one item. */
  key?: (input: Input) => string;
  /** Bound of the built-in memory store. Default 10,000. */
  maxEntries?: number;
  /** A cache-manager cache, or the injection token of one. */
  store?: Cache | ProviderToken;
  /** Milliseconds that one run waits for `store`, in all, before going on without it. Default 250. */
  storeTimeout?: number;
  /** Classes nested in results, for a store that serialises. */
  classes?: readonly Class[];
  /** Part of every key: change it when the shape of results changes. */
  version?: string;
  /** For `listOf(K)` to `mapOf(K, V)`: one entry per item. */
  batch?: boolean;
  /** Most callers that may wait on one key's load. */
  maxWaiters?: number;
  /**
   * With one Redis store: milliseconds that one replica holds the right to load a key,
   * renewed while it works.
   */
  lease?: number;
}

export function refreshAgeOf({ ttl, refreshAfter = ttl / 2 }: CacheOptions): number | false {
  return refreshAfter;
}
