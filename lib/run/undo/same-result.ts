import { isDeepStrictEqual } from 'node:util';
import { Codecs } from '../../codec/codecs.js';
import { KeyWriter } from '../../codec/key-writer.js';
import { shapeOf } from '../../codec/shape.js';
import { unwrapOptional } from '../../model/option.js';
import type { ValueCodec } from '../../model/value-codec.js';

type GivenCodecs = readonly ValueCodec[] | undefined;

/** Gives a test for results that equal `used`. A missing result proves nothing, so it equals none. */
export function sameAs(used: unknown, codecs?: GivenCodecs): (result: unknown) => boolean {
  if (unwrapOptional(used) === undefined) return () => false;
  // Taken now, since later steps may change the value.
  const text = textOf(used, codecs);
  return (result) =>
    result === used ||
    (text !== undefined && text === textOf(result, codecs)) ||
    orUndefined(() => isDeepStrictEqual(result, used) && hidesNothing(result)) === true;
}

/** A text that equal values share, if the value can be written as a key. */
export function textOf(value: unknown, codecs: GivenCodecs): string | undefined {
  return orUndefined(() => new KeyWriter(false, codecs).write(value, undefined));
}

/** Throws if a value has state that a comparison cannot see, such as #private fields. */
function hidesNothing(value: unknown): true {
  const codecs = Codecs.from(undefined);
  const found = new Set([value]);
  for (const part of found) {
    if (typeof part !== 'object' || part === null) continue;
    const { kind } = shapeOf(part, codecs);
    const isCollection = kind === 'Map' || kind === 'Set';
    for (const member of isCollection ? (part as Set<unknown>) : Object.values(part)) {
      found.add(member);
    }
  }
  return true;
}

function orUndefined<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
