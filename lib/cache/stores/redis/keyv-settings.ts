// What the user has set on a cache, which a command on the Redis client would skip.
import { type Cache, createCache } from 'cache-manager';
import { hooksOf, type Keyv } from '../keyv-backend.js';

const METHODS = {
  read: { cache: ['get', 'mget'], keyv: ['get', 'getMany'] },
  write: { cache: ['set', 'mset'], keyv: ['set', 'setMany'] },
  delete: { cache: ['del'], keyv: ['delete'] },
} as const;
type Operation = keyof typeof METHODS;

const originals = new WeakSet<object>();
let plainCache: Cache | undefined;

/** Whether the cache, its only Keyv and the adapter do just what their packages do by default. */
export function hasDefaults(cache: Cache, keyv: Keyv): boolean {
  return (
    keyv.serialize?.name === 'defaultSerialize' &&
    keyv.deserialize?.name === 'defaultDeserialize' &&
    !keyv.compression &&
    !keyv.stats.enabled &&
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
