// All that we rely on in Keyv and cache-manager beyond their documented methods. If a member is
// missing, calls take the slower way through Keyv, or fail and name it. test/cache/stores/
// internals.redis.spec.ts fails when an upgrade moves one.
import { type Cache, createCache } from 'cache-manager';

export type Keyv = Cache['stores'][number];

const METHODS = {
  read: { cache: ['get', 'mget'], keyv: ['get', 'getMany'] },
  write: { cache: ['set', 'mset'], keyv: ['set', 'setMany'] },
  delete: { cache: ['del'], keyv: ['delete'] },
} as const;
type Operation = keyof typeof METHODS;

/** They stand in for a list of hooks that cannot be read, so that none is skipped. */
const ASSUMED_HOOKS = ['preGet', 'preSet', 'preDelete'];

const originals = new WeakSet<object>();
let plainCache: Cache | undefined;

/** The key that Keyv passes to its store. Early versions of Keyv 5 always add the namespace. */
export function prefixedKey(keyv: Keyv, key: string): string {
  return keyv.useKeyPrefix !== false && keyv.namespace ? `${keyv.namespace}:${key}` : key;
}

/** The names of the hooks that have a handler. */
export function hooksOf(keyv: Keyv): string[] {
  const handlers = keyv.hooks?.handlers;
  if (!handlers) return ASSUMED_HOOKS;
  return [...handlers].flatMap(([name, all]) => (all.length > 0 ? name : []));
}

/** Whether it may hide its store's failures, as it does with `emitErrors: false`. */
export function mayHideErrors(keyv: Keyv): boolean {
  return keyv.opts === undefined || keyv.opts.emitErrors === false;
}

/** Whether the cache, its only Keyv and that one's store do just what they do by default. */
export function hasDefaults(cache: Cache, keyv: Keyv): boolean {
  return (
    keyv.serialize?.name === 'defaultSerialize' &&
    keyv.deserialize?.name === 'defaultDeserialize' &&
    !keyv.compression &&
    keyv.stats?.enabled === false &&
    hooksOf(keyv).length === 0 &&
    !isOverridden(cache, keyv, 'read') &&
    !isOverridden(cache, keyv, 'write') &&
    !isOverridden(cache, keyv, 'delete')
  );
}

/** Whether a wrapper or a subclass has taken the place of a method that does this. */
export function isOverridden(cache: Cache, keyv: Keyv, operation: Operation): boolean {
  const names = METHODS[operation];
  return (
    names.cache.some((name) => !isOriginal(cache, name)) ||
    names.keyv.some((name) => overrides(keyv, name) || overrides(keyv.store as object, name))
  );
}

/** An entry as the store is to hold it. */
export interface RawItem {
  readonly raw: string;
  readonly ttl: number;
  /** To be called once it is stored. */
  readonly stored?: () => void;
}

/** What Keyv's `set` would write, for a script that writes in its place. */
export async function rawItemOf(
  keyv: Keyv,
  item: { key: string; value: string; ttl: number },
): Promise<RawItem> {
  requireMethods(keyv, 'serializeData', 'write under "cache.lease"', 'the lease');
  const { key, ttl } = item;
  // A hook may change the value and the ttl.
  keyv.hooks.trigger('preSet', item);
  const ownTtl = Math.ceil(item.ttl || ttl);
  const raw = await keyv.serializeData({ value: item.value, expires: Date.now() + ownTtl });
  const stored = () => {
    keyv.hooks.trigger('postSet', { key: prefixedKey(keyv, key), value: raw, ttl });
    keyv.stats?.set?.();
  };
  return { raw: raw as string, ttl: ownTtl, stored };
}

/** What Keyv's `get` would give for each key, with `read` in the place of its store. */
export async function getThrough(
  keyv: Keyv,
  keys: string[],
  read: () => Promise<unknown[]>,
): Promise<unknown[]> {
  requireMethods(keyv, 'deserializeData', 'read from primaries only', 'reads from replicas');
  for (const key of keys) keyv.hooks.trigger('preGet', { key: prefixedKey(keyv, key) });
  const raws = await read();
  const finish = async (key: string, index: number) => {
    const raw = raws[index];
    const data =
      typeof raw === 'string' ? await keyv.deserializeData(raw).catch(() => undefined) : undefined;
    keyv.hooks.trigger('postGet', { key: prefixedKey(keyv, key), value: data });
    if (data) keyv.stats?.hit?.();
    else keyv.stats?.miss?.();
    return data?.value;
  };
  return Promise.all(keys.map(finish));
}

function requireMethods(keyv: Keyv, method: keyof Keyv, purpose: string, feature: string): void {
  const hasMethod = typeof keyv[method] === 'function';
  if (hasMethod && typeof keyv.hooks?.trigger === 'function') return;
  throw new Error(
    `This version of Keyv has no ${hasMethod ? 'hooks.trigger' : method}(), which is needed to ` +
      `${purpose}. Install keyv 5.6, or go without ${feature}.`,
  );
}

// The package's own class is the first in the chain to declare the method.
function overrides(instance: object, name: string): boolean {
  if (!(name in instance)) return false;
  let level = instance;
  while (!Object.hasOwn(level, name)) level = Object.getPrototypeOf(level) as object;
  return name in (Object.getPrototypeOf(level) as object);
}

// Each cache has functions of its own, so only their source tells a wrapper from the original.
function isOriginal(cache: Cache, name: (typeof METHODS)[Operation]['cache'][number]): boolean {
  const method: object = cache[name];
  if (originals.has(method)) return true;
  plainCache ??= createCache();
  const sourceOf = (of: object) => Function.prototype.toString.call(of);
  if (sourceOf(method) === sourceOf(plainCache[name])) originals.add(method);
  return originals.has(method);
}
