import { type Blueprint, blueprintOf, checkNoExtras, nounFor, propertiesOf } from './blueprint.js';
import type { KnownClasses } from './known-classes.js';
import { MAP_KEY, MEMBER, Unfit } from './unfit.js';

/** What JSON holds as it is, or a tag and its contents. docs/cache.md describes the format. */
export type Encoded = string | number | boolean | null | Encoded[];

export const MAX_DEPTH = 256;

/** Throws `Unfit` for a value that `decode` would not give back the same. */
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
        if (depth >= MAX_DEPTH) throw new Unfit(`more than ${MAX_DEPTH} levels deep`);
        seen.set(item, seen.size);
        return object(item, blueprintOf(item), depth + 1);
      default:
        throw new Unfit(`a ${typeof item}`);
    }
  }

  function object(item: object, blueprint: Blueprint, depth: number): Encoded {
    const { kind } = blueprint;
    if (kind === 'Buffer' || kind === 'Uint8Array') {
      return [kind, Buffer.from(item as Uint8Array).toString('base64')];
    }
    if (kind === 'Object' || kind === 'Bare') return [kind, ...fields(item, blueprint, depth)];
    if (kind === 'Instance') {
      const objection = classes.objectionTo(blueprint.type);
      if (objection) throw new Unfit(`${nounFor(blueprint)}, ${objection}`);
      return [kind, blueprint.type.name, ...fields(item, blueprint, depth)];
    }
    checkNoExtras(item, blueprint);
    if (kind === 'Date') return [kind, value((item as Date).getTime(), depth)];
    const members = [...(item as Iterable<unknown>)].flatMap((each, index) =>
      kind === 'Map'
        ? (each as unknown[]).map((half, i) => member(half, depth, i === 0 ? MAP_KEY : MEMBER))
        : [member(each, depth, kind === 'Set' ? MEMBER : index)],
    );
    return [kind, ...members];
  }

  function fields(item: object, blueprint: Blueprint, depth: number): Encoded[] {
    return propertiesOf(item, blueprint).flatMap((name) => {
      const property = Object.getOwnPropertyDescriptor(item, name)!;
      if (property.enumerable && 'value' in property) {
        return [name, member(property.value, depth, name)];
      }
      const what = property.enumerable ? 'an accessor' : 'a property that is not enumerable';
      throw Unfit.under(new Unfit(`${what}, on ${nounFor(blueprint)}`), name);
    });
  }

  function member(item: unknown, depth: number, step: Parameters<typeof Unfit.under>[1]): Encoded {
    try {
      return value(item, depth);
    } catch (error) {
      throw Unfit.under(error, step);
    }
  }

  return value(root, 0);
}
