import type { Cache } from 'cache-manager';
import type { Class } from './types.js';

/** What dependency injection knows a provider by. Nest's `InjectionToken` fits. */
export type ProviderToken<T = unknown> = string | symbol | Class<T>;

/** Options of one `run()`. */
export interface RunOptions {
  /** Aborting it rejects the run with its reason, and aborts the signal that steps were given. */
  signal?: AbortSignal;
  /** What `@Inject(REQUEST)` gives the run's own components. */
  request?: unknown;
  /** Join a DI context (Nest's `ContextId`) that the caller owns, in place of the run's own. */
  contextId?: { readonly id: number };
}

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

/** What about a workflow may come from configuration. */
export interface WorkflowSettings {
  /** Caches the output by the input. */
  cache?: CacheOptions;
  /** Most steps of one run in flight at once. Default: no limit. */
  concurrency?: number;
  /** Milliseconds that a whole run may take. */
  timeout?: number;
}

/** Drop the steps that the output does not need, except those of the components in `keep`. */
export type Prune = boolean | { keep: readonly Class[] };

export function refreshAgeOf({ ttl, refreshAfter = ttl / 2 }: CacheOptions): number | false {
  return refreshAfter;
}
