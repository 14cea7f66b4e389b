import type { LRUCache } from 'lru-cache';
import { boundedMap } from '../support/bounded-map.js';
import { generate } from '../support/generate.js';

/** What a record needs of the decoder that makes it. */
export interface RecordReader {
  add(record: object): unknown;
  value(encoded: unknown, depth: number): unknown;
}

/** Makes a record from the encoded values that begin at `start`. */
export type RecordMaker = new (
  reader: RecordReader,
  values: unknown[],
  start: number,
  depth: number,
) => object;

const MOST_NAMES = 128;
const MOST_MAKERS_FOR_A_PROTOTYPE = 500;

const makers = new WeakMap<object, LRUCache<string, RecordMaker>>();

/**
 * A constructor for records with this prototype and these properties, which it assigns. V8 makes an
 * assignment fast only where it always has the same name, so this takes a function for each kind of
 * record. It is several times as fast as a loop over the names.
 */
export function makerOf(prototype: object, names: readonly string[]): RecordMaker | undefined {
  if (names.length > MOST_NAMES) return undefined;
  let known = makers.get(prototype);
  if (!known) makers.set(prototype, (known = boundedMap(MOST_MAKERS_FOR_A_PROTOTYPE)));
  const key = JSON.stringify(names);
  const maker = known.get(key) ?? newMaker(prototype, names);
  known.set(key, maker);
  return maker;
}

function newMaker(prototype: object, names: readonly string[]): RecordMaker | undefined {
  const assignments = names.map(
    (_, i) => `
      value = values[start + ${i}];
      this[name${i}] = typeof value === 'object' ? reader.value(value, depth) : value;`,
  );
  const maker = generate<RecordMaker>(
    `function (reader, values, start, depth) {
      reader.add(this);
      let value;${assignments.join('')}
    }`,
    Object.fromEntries(names.map((name, i) => [`name${i}`, name])),
  );
  return maker && Object.assign(maker, { prototype });
}
