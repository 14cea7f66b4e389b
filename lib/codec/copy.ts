import type { ValueCodec } from '../model/value-codec.js';
import { Codecs, DecodeError } from './codecs.js';
import { define } from './decode.js';
import { MAX_DEPTH } from './encode.js';
import { checkNoExtras, fixFor, type ObjectShape, propertiesOf, shapeOf } from './shape.js';
import {
  ENCODED,
  MAP_KEY,
  MEMBER,
  type PathStep,
  UnsupportedValueError,
} from './unsupported-value.js';

/**
 * A deep copy with the same key, of whatever classes. Constants such as `Currency.EUR` are not
 * copied, since code compares them with `===`. Throws `UnsupportedValueError`.
 */
export function copyOf<T>(value: T, codecs?: readonly ValueCodec[]): T {
  return copyWith(value, codecs, false);
}

/**
 * The same, for a copy that must also behave as the original does. So it refuses a function or an
 * accessor that an object holds itself, which may be bound to the original.
 */
export function exactCopyOf<T>(value: T, codecs?: readonly ValueCodec[]): T {
  return copyWith(value, codecs, true);
}

function copyWith<T>(value: T, codecs: readonly ValueCodec[] | undefined, isExact: boolean): T {
  if (Object(value) !== value) return value;
  try {
    return new Copier(Codecs.from(codecs), isExact).copy(value, 0) as T;
  } catch (cause) {
    if (!(cause instanceof DecodeError)) throw cause;
    throw new UnsupportedValueError('not copyable', { cause, fix: cause.message });
  }
}

class Copier {
  private readonly copies = new Map<object, object>();

  constructor(
    private readonly codecs: Codecs,
    private readonly isExact: boolean,
  ) {}

  copy(value: unknown, depth: number): unknown {
    if (typeof value === 'function' && this.isExact) throw new UnsupportedValueError('a function');
    if (typeof value !== 'object' || value === null) return value;
    if (depth >= MAX_DEPTH) throw new UnsupportedValueError(`more than ${MAX_DEPTH} levels deep`);
    return this.copies.get(value) ?? this.object(value, depth + 1);
  }

  private object(value: object, depth: number): object {
    const shape = shapeOf(value, this.codecs);
    switch (shape.kind) {
      case 'Object':
      case 'Bare':
        return this.record(value, shape, depth);
      case 'Instance':
        return isStaticMember(value, shape.type) ? value : this.record(value, shape, depth);
      case 'Coded': {
        const data = this.member(shape.codec.encode(value), depth, ENCODED, shape);
        return this.keep(value, shape.codec.decode(data));
      }
      case 'Buffer':
        return this.keep(value, Buffer.from(value as Buffer));
      case 'Uint8Array':
        return this.keep(value, new Uint8Array(value as Uint8Array));
    }
    checkNoExtras(value, shape);
    switch (shape.kind) {
      case 'Date':
        return this.keep(value, new Date((value as Date).getTime()));
      case 'Array': {
        const array = this.keep<unknown[]>(value, []);
        for (const member of value as unknown[])
          array.push(this.member(member, depth, array.length));
        return array;
      }
      case 'Set': {
        const set = this.keep(value, new Set());
        for (const member of value as Set<unknown>) set.add(this.member(member, depth, MEMBER));
        return set;
      }
      case 'Map': {
        const map = this.keep(value, new Map());
        for (const [key, member] of value as Map<unknown, unknown>) {
          map.set(this.member(key, depth, MAP_KEY), this.member(member, depth, MEMBER));
        }
        return map;
      }
    }
  }

  private record(value: object, shape: ObjectShape, depth: number): object {
    const names = propertiesOf(value, shape);
    const members = value as Record<string, unknown>;
    if (Object.isFrozen(value) && names.every((name) => holdsPrimitive(value, name))) return value;
    const record = Object.create(Object.getPrototypeOf(value) as object | null) as typeof members;
    this.keep(value, record);
    const areEnumerable = Object.keys(value).length === names.length;
    for (const name of names) {
      if (this.isExact && !('value' in Object.getOwnPropertyDescriptor(value, name)!)) {
        const error = new UnsupportedValueError('an accessor');
        throw UnsupportedValueError.under(error, name, fixFor(shape));
      }
      const member = this.member(members[name], depth, name, shape);
      if (areEnumerable && !(name in record)) record[name] = member;
      else define(record, name, member, Object.prototype.propertyIsEnumerable.call(value, name));
    }
    return record;
  }

  private member(value: unknown, depth: number, step: PathStep, holder?: ObjectShape): unknown {
    try {
      return this.copy(value, depth);
    } catch (error) {
      throw UnsupportedValueError.under(error, step, holder && fixFor(holder));
    }
  }

  private keep<Copy extends object>(original: object, copy: Copy): Copy {
    this.copies.set(original, copy);
    return copy;
  }
}

function holdsPrimitive(record: object, name: string): boolean {
  const property = Object.getOwnPropertyDescriptor(record, name)!;
  return 'value' in property && Object(property.value) !== property.value;
}

function isStaticMember(value: object, type: object): boolean {
  return Object.keys(type).some(
    (name) => Object.getOwnPropertyDescriptor(type, name)!.value === value,
  );
}
