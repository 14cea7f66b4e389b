import type { ValueCodec } from '../model/value-codec.js';
import { Codecs, DecodeError } from './codecs.js';
import { define } from './decode.js';
import { MAX_DEPTH } from './encode.js';
import { checkNoExtras, propertiesOf, shapeOf } from './shape.js';
import { UnsupportedValueError } from './unsupported-value.js';

/** A deep copy with the same key, of whatever classes. Throws `UnsupportedValueError`. */
export function copyOf<T>(root: T, codecList?: readonly ValueCodec[]): T {
  if (typeof root !== 'object' || root === null) return root;
  const codecs = new Codecs(codecList);
  const copies = new Map<object, object>();

  function copy(value: unknown, depth: number): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (copies.has(value)) return copies.get(value);
    if (depth >= MAX_DEPTH) throw new UnsupportedValueError(`more than ${MAX_DEPTH} levels deep`);
    const inner = (member: unknown) => copy(member, depth + 1);
    const keep = <Copy extends object>(made: Copy) => (copies.set(value, made), made);

    const shape = shapeOf(value, codecs);
    switch (shape.kind) {
      case 'Coded':
        return keep(shape.codec.decode(inner(shape.codec.encode(value))));
      case 'Buffer':
        return keep(Buffer.from(value as Buffer));
      case 'Uint8Array':
        return keep(new Uint8Array(value as Uint8Array));
      case 'Object':
      case 'Bare':
      case 'Instance': {
        const record = keep(Object.create(Object.getPrototypeOf(value) as object | null) as object);
        for (const name of propertiesOf(value, shape)) {
          const isEnumerable = Object.prototype.propertyIsEnumerable.call(value, name);
          define(record, name, inner(Reflect.get(value, name)), isEnumerable);
        }
        return record;
      }
    }
    checkNoExtras(value, shape);
    switch (shape.kind) {
      case 'Date':
        return keep(new Date((value as Date).getTime()));
      case 'Array': {
        const array = keep<unknown[]>([]);
        for (const member of value as unknown[]) array.push(inner(member));
        return array;
      }
      case 'Set': {
        const set = keep(new Set());
        for (const member of value as Set<unknown>) set.add(inner(member));
        return set;
      }
      case 'Map': {
        const map = keep(new Map());
        for (const [key, one] of value as Map<unknown, unknown>) map.set(inner(key), inner(one));
        return map;
      }
    }
  }

  try {
    return copy(root, 0) as T;
  } catch (cause) {
    if (!(cause instanceof DecodeError)) throw cause;
    throw new UnsupportedValueError('not copyable', { cause, fix: cause.message });
  }
}
