import type { Cache } from 'cache-manager';
import type { Class, ProviderToken } from '../support/classes.js';

/** How a workflow's output is cached by its input. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the callbacks must accept any types
export interface CacheOptions<Input = any, Output = any> {
  /** Milliseconds that a result may be served. */
  ttl: number;
  /**
   * One result's lifetime in milliseconds, at most `ttl`. 0: do not store it.
   * With `batch`, it is called for each item.
   */
  ttlOf?: (input: Input, output: Output) => number;
  /**
   * Age in milliseconds from which a read starts a background refresh.
   * Default: half of `ttl`. `false`: never.
   */
  refreshAfter?: number | false;
  /**
   * Milliseconds that the read which starts a refresh waits for it, before it takes the old value.
   * Default 0.
   */
  refreshWait?: number;
  /**
   * What `WorkflowCache.invalidateTags` finds a result by. With `batch`, it is called for each
   * item, and `output` is `undefined` for an absent one.
   */
  tags?: (input: Input, output: Output) => readonly string[];
  /**
   * Replaces the default key. With `batch`, it is given one item. A workflow with no input needs
   * one, such as `() => 'all'`.
   */
  key?: (input: Input) => string;
  /**
   * Gives each caller a result of its own, with its classes, which it is free to change. A result
   * that cannot be copied is neither shared nor stored. Default: callers may share one object.
   */
  copy?: boolean;
  /** Most entries kept in this process. Default 10,000. */
  maxEntries?: number;
  /** Bound of what is kept in this process, by estimated size. */
  maxBytes?: number;
  /** A cache-manager cache, or the injection token of one. */
  store?: Cache | ProviderToken;
  /** With a Redis `store`: keep hits in this process too. `maxEntries` and `maxBytes` bound them. */
  near?: boolean;
  /** Milliseconds that one run waits for `store`, in all, before going on without it. Default 250. */
  storeTimeout?: number;
  /** Classes nested in results, for a store that serialises. */
  classes?: readonly Class[];
  /** Part of every key: change it when the shape of results changes. */
  version?: string;
  /**
   * For `listOf(K)` to a `Map` by `K`: one entry per item. As an object, it also gathers the missing
   * keys of separate calls into one run.
   */
  batch?:
    | boolean
    | {
        /** Milliseconds for which keys are gathered. Default 0: the current turn of the event loop. */
        window?: number;
        /** Most keys in one run. Default: no limit. */
        maxSize?: number;
      };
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

/** `undefined` unless `batch` is an object. */
export function gatheringOf({ batch }: CacheOptions): Gathering | undefined {
  if (typeof batch !== 'object') return undefined;
  const { window = 0, maxSize = Infinity } = batch;
  return { window, maxSize };
}

export interface Gathering {
  readonly window: number;
  readonly maxSize: number;
}
