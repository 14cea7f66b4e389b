import { Blob } from 'node:buffer';
import { types } from 'node:util';
import { Codecs } from './codecs.js';
import { forEachMember } from './members.js';

/** About what V8 takes on a 64-bit machine. */
const BYTES = { object: 40, member: 8, entry: 16, string: 16, number: 16 };
/** A sparse array may have a huge length and hold next to nothing, so the walk over it is bounded. */
const MOST_MEMBERS = 2 ** 24;
/** A faulty codec may give new instances of its class without end. */
const MOST_CODEC_CALLS = 50_000;

/**
 * Estimates the bytes of memory that a value holds, with each shared object counted once. It sees
 * #private state only through a codec, and never throws.
 */
export function sizeOf(root: unknown, codecs = Codecs.from([])): number {
  // A Set visits what is added while it is iterated.
  const objects = new Set<object>();
  let codecCalls = 0;
  let bytes = 0;

  function add(value: unknown): void {
    bytes += BYTES.member;
    if (typeof value === 'string') {
      bytes += BYTES.string + value.length * (/[\u0100-\uffff]/.test(value) ? 2 : 1);
    } else if (typeof value === 'object' && value !== null) {
      objects.add(value);
    } else if (typeof value === 'bigint' || (typeof value === 'number' && (value | 0) !== value)) {
      bytes += BYTES.number;
    }
  }

  add(root);
  for (const value of objects) {
    bytes += BYTES.object;
    try {
      const codec = codecs.of(value);
      if (codec && codecCalls++ < MOST_CODEC_CALLS) add(codec.encode(value));
      else forEachMember(value, MOST_MEMBERS, add);
      bytes += hiddenBytesOf(value);
    } catch {
      // What cannot be read counts as an empty object.
    }
  }
  return bytes;
}

function hiddenBytesOf(value: object): number {
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return value.byteLength;
  if (value instanceof Map || value instanceof Set) return value.size * BYTES.entry;
  if (value instanceof Blob) return value.size;
  const isText =
    value instanceof URL || value instanceof URLSearchParams || value instanceof RegExp;
  return isText ? value.toString().length : 0;
}
