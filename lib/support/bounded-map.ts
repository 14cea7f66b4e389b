import { LRUCache } from 'lru-cache';

/** A map that forgets what was used least recently. */
export function boundedMap<V extends object | number | string>(
  entries = 10_000,
): LRUCache<string, V> {
  // With `max`, lru-cache would allocate for every entry at once.
  return new LRUCache<string, V>({ maxSize: entries, sizeCalculation: () => 1 });
}
