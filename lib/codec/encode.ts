import type { KnownClasses } from './known-classes.js';
import { type ObjectShape, shapeOf, checkNoExtras, nounFor, propertiesOf } from './shape.js';
import { MAP_KEY, MEMBER, UnsupportedValueError } from './unsupported-value.js';

/** What JSON holds as it is, or a tag and its contents. docs/cache.md describes the format. */
export type Encoded = string | number | boolean | null | Encoded[];

export const MAX_DEPTH = 256;

/** Throws `UnsupportedValueError` for a value that `decode` would not give back the same. */
export function encode(root: unknown, classes: KnownClasses): Encoded {
  const seen = new Map<object, number>();

  function value(item: unknown, depth: number): Encoded {
    switch (typeof item) {
      case 'string':
      case 'boolean':
        return item;
      case 'number':
        if (Object.is(item, -0)) return ['Number', '-0'];
        return Number.isFinite(item) ? item : ['Number', String(item)];
      case 'bigint':
        return ['BigInt', item.toString()];
      case 'undefined':
        return ['Undefined'];
      case 'object':
        if (item === null) return null;
        if (seen.has(item)) return ['Ref', seen.get(item)!];
        if (depth >= MAX_DEPTH)
          throw new UnsupportedValueError(`more than ${MAX_DEPTH} levels deep`);
        seen.set(item, seen.size);
        return object(item, shapeOf(item), depth + 1);
      default:
        throw new UnsupportedValueError(`a ${typeof item}`);
    }
  }

  function object(item: object, shape: ObjectShape, depth: number): Encoded {
    const { kind } = shape;
    if (kind === 'Buffer' || kind === 'Uint8Array') {
      return [kind, Buffer.from(item as Uint8Array).toString('base64')];
    }
    if (kind === 'Object' || kind === 'Bare') return [kind, ...fields(item, shape, depth)];
    if (kind === 'Instance') {
      const reason = classes.whyNotStorable(shape.type);
      if (reason) throw new UnsupportedValueError(`${nounFor(shape)}, ${reason}`);
      return [kind, shape.type.name, ...fields(item, shape, depth)];
    }
    checkNoExtras(item, shape);
    if (kind === 'Date') return [kind, value((item as Date).getTime(), depth)];
    const members = [...(item as Iterable<unknown>)].flatMap((each, index) =>
      kind === 'Map'
        ? (each as unknown[]).map((half, i) => member(half, depth, i === 0 ? MAP_KEY : MEMBER))
        : [member(each, depth, kind === 'Set' ? MEMBER : index)],
    );
    return [kind, ...members];
  }

  function fields(item: object, shape: ObjectShape, depth: number): Encoded[] {
    return propertiesOf(item, shape).flatMap((name) => {
      const property = Object.getOwnPropertyDescriptor(item, name)!;
      if (property.enumerable && 'value' in property) {
        return [name, member(property.value, depth, name)];
      }
      const what = property.enumerable ? 'an accessor' : 'a property that is not enumerable';
      throw UnsupportedValueError.under(
        new UnsupportedValueError(`${what}, on ${nounFor(shape)}`),
        name,
      );
    });
  }

  function member(
    item: unknown,
    depth: number,
    step: Parameters<typeof UnsupportedValueError.under>[1],
  ): Encoded {
    try {
      return value(item, depth);
    } catch (error) {
      throw UnsupportedValueError.under(error, step);
    }
  }

  return value(root, 0);
}
