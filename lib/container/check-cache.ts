import type { Cache } from 'cache-manager';
import { KeyvRedis } from '../cache/stores/redis/keyv-redis.js';
import type { Signature } from '../graph/compile.js';
import type { Graph, Shape } from '../graph/plan.js';
import type { CacheOptions } from '../model/cache-options.js';
import type { Report } from '../model/errors.js';
import { partsOf } from '../model/types.js';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import { nameOf } from '../support/text.js';

const age = is.numberRule(
  'a number of milliseconds above 0',
  (value) => value > 0 && value <= Number.MAX_SAFE_INTEGER,
);

export const CACHE_RULES: is.Rules = {
  ttl: is.required(age),
  refreshAfter: is.rule(
    'false, or a number of milliseconds from 0',
    (value) => value === false || value === 0 || age.accepts(value),
  ),
  key: is.callback,
  copy: is.flag,
  maxEntries: is.wholeNumber,
  store: is.rule(
    'a cache-manager cache, or the injection token of one',
    (value) => isToken(value) || isRecord(value),
  ),
  storeTimeout: is.duration,
  classes: is.classList,
  version: is.text,
  batch: {
    ...is.rule(
      'true, false, or an object with any of: window, maxSize',
      (value) => is.flag.accepts(value) || isRecord(value),
    ),
    members: { window: is.delay, maxSize: is.limit },
  },
  maxWaiters: is.limit,
  lease: is.duration,
  near: is.flag,
  maxBytes: is.wholeNumber,
  tags: is.callback,
  ttlOf: is.callback,
  refreshWait: is.rule(
    `Infinity, or ${is.delay.expected}`,
    (value) => value === Infinity || is.delay.accepts(value),
  ),
};

export function isToken(store: unknown): boolean {
  return ['string', 'symbol', 'function'].includes(typeof store);
}

export interface CachedWorkflow {
  readonly graph: Graph;
  readonly signature: Signature;
  readonly hasOwnName: boolean;
}

/** Checks how the cache's options fit each other and the workflow. */
export function checkCache(options: CacheOptions, workflow: CachedWorkflow, report: Report): void {
  const refuse = (what: string, ...fixes: string[]) => report('INVALID_OPTIONS', what, ...fixes);
  const { ttl, refreshAfter, store, batch, lease, near } = options;
  const { graph, signature } = workflow;

  if (!declares(signature, 'input') && options.key === undefined) {
    refuse(
      'The workflow has a cache, but no input.',
      'The input is the key, so declare one.',
      `Or, if all callers may have the same result, set "cache.key", as in key: () => 'all'.`,
    );
  }
  if (!declares(signature, 'output')) {
    refuse(
      'The workflow has a cache, but no output.',
      'The output is what is cached, so declare one.',
    );
  }
  if (typeof refreshAfter === 'number' && refreshAfter >= ttl) {
    refuse(
      `"cache.refreshAfter" (${refreshAfter}) is not below "cache.ttl" (${ttl}).`,
      'Both are ages of an entry, in milliseconds. For no refresh, write refreshAfter: false.',
    );
  }
  if (batch && !isBatch(graph)) {
    refuse(
      '"cache.batch" needs the input listOf(K) and the output mapOf(K, V), with the same K.',
      `This workflow takes ${namesIn(graph.input)} and gives ${namesIn(graph.output)}.`,
      'Change these, or remove "batch" to cache each input as a whole.',
    );
  }
  if (store !== undefined && !workflow.hasOwnName) {
    refuse(
      'The workflow has a "cache.store", but no "name".',
      'Give it one. It is part of every key, so it must not change when a class is renamed.',
    );
  }
  if (store === undefined && lease !== undefined) refuse(...LEASE_NEEDS_REDIS);
  if (store === undefined && near) {
    refuse(
      '"cache.near" keeps copies of what a Redis "cache.store" holds, and there is no store.',
      'Add one, or remove "near": without a store, all entries are in this process already.',
    );
  }
  if (isRecord(store)) checkStore(store, options, report);
}

const LEASE_NEEDS_REDIS = [
  '"cache.lease" needs a "cache.store" whose only store is @keyv/redis.',
  'Write store: createCache({ stores: [createKeyv(url)] }), or remove "lease".',
] as const;

export function checkStore(store: unknown, { lease }: CacheOptions, report: Report): void {
  const methods = ['get', 'set', 'mget', 'mset', 'del'];
  const missing = methods.filter((name) => !isRecord(store) || typeof store[name] !== 'function');
  if (missing.length > 0) {
    report(
      'INVALID_OPTIONS',
      `"cache.store" is not a cache-manager cache: it has no ${missing.join(', ')}.`,
      'Pass CACHE_MANAGER, or wrap a Keyv in createCache({ stores: [keyv] }).',
    );
  } else if (lease !== undefined && !KeyvRedis.of(store as Cache)) {
    report('INVALID_OPTIONS', ...LEASE_NEEDS_REDIS);
  }
}

function declares(signature: Signature, side: 'input' | 'output'): boolean {
  const declared = signature[side];
  return side in signature && !(Array.isArray(declared) && declared.length === 0);
}

function namesIn({ ports, isTuple }: Shape): string {
  const names = ports.map(({ type, optional }) =>
    optional ? `optional(${nameOf(type)})` : nameOf(type),
  );
  return isTuple ? `[${names.join(', ')}]` : (names[0] ?? 'nothing');
}

function isBatch({ input, output }: Graph): boolean {
  const onlyType = ({ ports, isTuple }: Shape) =>
    isTuple || ports[0]?.optional ? undefined : ports[0]?.type;
  const [item] = partsOf(onlyType(input), 'list');
  const result = onlyType(output);
  if (item === undefined || result === undefined) return false;
  const [key] = partsOf(result, 'map');
  // A step that is taken by name need not declare its result, so each run checks for a Map.
  return key === undefined ? output.ports[0]!.source.type === undefined : key === item;
}
