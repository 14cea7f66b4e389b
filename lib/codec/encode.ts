import type { CheckedCodec } from './codecs.js';
import type { KnownClasses } from './known-classes.js';
import {
  checkNoExtras,
  fixFor,
  nounFor,
  type ObjectShape,
  propertiesOf,
  shapeOf,
} from './shape.js';
import {
  ENCODED,
  MAP_KEY,
  MEMBER,
  type PathStep,
  UnsupportedValueError,
} from './unsupported-value.js';

/** What JSON holds as it is, or a tag and its contents. docs/values.md describes the format. */
export type Encoded = string | number | boolean | null | Encoded[];

export const MAX_DEPTH = 256;

/** How records and arrays are written. packed.ts has a shorter notation than the plain one. */
export interface Notation {
  /** `head` is `["Object"]`, `["Bare"]` or `["Instance", name]`. */
  record(head: string[], names: string[], values: Encoded[]): Encoded;
  array(members: Encoded[]): Encoded;
}

const PLAIN: Notation = {
  record(head, names, values) {
    const record: Encoded[] = head.slice();
    for (let i = 0; i < names.length; i++) record.push(names[i]!, values[i]!);
    return record;
  },
  array: (members) => ['Array', ...members],
};

export interface EncodeOptions {
  readonly notation?: Notation;
  /** Gives the text to store for an error, and nothing for another object. Without it, errors are refused. */
  readonly errorText?: (item: object) => string | undefined;
}

/** Throws `UnsupportedValueError` for a value that `decode` would not give back the same. */
export function encode(root: unknown, classes: KnownClasses, options?: EncodeOptions): Encoded {
  return new Encoder(classes, options?.notation ?? PLAIN, options?.errorText).value(root, 0);
}

class Encoder {
  /** Objects are numbered in the order in which they begin. */
  private readonly numbers = new Map<object, number>();
  /** For each object's number, whether its members are still being written. */
  private readonly isUnfinished: boolean[] = [];
  /** The innermost value whose codec's data is being written. */
  private coded: { readonly number: number; readonly codec: CheckedCodec } | undefined = undefined;

  constructor(
    private readonly classes: KnownClasses,
    private readonly notation: Notation,
    private readonly errorText: EncodeOptions['errorText'],
  ) {}

  value(item: unknown, depth: number): Encoded {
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
        return item === null ? null : this.objectOrReference(item, depth);
      default:
        throw new UnsupportedValueError(`a ${typeof item}`);
    }
  }

  private objectOrReference(item: object, depth: number): Encoded {
    const known = this.numbers.get(item);
    if (known !== undefined) {
      // A codec needs all of its data to make the instance, so the data cannot refer back to it.
      if (this.coded && known <= this.coded.number && this.isUnfinished[known]) {
        const fix = `The codec "${this.coded.codec.name}" must leave out what leads back to its value.`;
        throw new UnsupportedValueError('part of a cycle through a codec', { fix });
      }
      return ['Ref', known];
    }
    if (depth >= MAX_DEPTH) throw new UnsupportedValueError(`more than ${MAX_DEPTH} levels deep`);
    const number = this.isUnfinished.push(true) - 1;
    this.numbers.set(item, number);
    const encoded = this.object(item, number, depth + 1);
    this.isUnfinished[number] = false;
    return encoded;
  }

  private object(item: object, number: number, depth: number): Encoded {
    const error = this.errorText?.(item);
    if (error !== undefined) return ['Error', error];
    const shape = shapeOf(item, this.classes.codecs);
    const { kind } = shape;
    switch (kind) {
      case 'Object':
      case 'Bare':
        return this.record([kind], item, shape, depth);
      case 'Instance':
        this.classes.checkStorable(shape);
        return this.record([kind, shape.type.name], item, shape, depth);
      case 'Coded': {
        const { codec } = shape;
        const outer = this.coded;
        this.coded = { number, codec };
        const data = this.member(codec.encode(item), depth, ENCODED, shape);
        this.coded = outer;
        return [codec.tag, codec.name, data];
      }
      case 'Buffer':
      case 'Uint8Array':
        return [kind, Buffer.from(item as Uint8Array).toString('base64')];
    }
    checkNoExtras(item, shape);
    switch (kind) {
      case 'Date':
        return [kind, this.value((item as Date).getTime(), depth)];
      case 'Array':
        return this.notation.array((item as unknown[]).map((one, i) => this.member(one, depth, i)));
      case 'Set':
        return [kind, ...[...(item as Set<unknown>)].map((one) => this.member(one, depth, MEMBER))];
      case 'Map': {
        const pairs = [...(item as Map<unknown, unknown>)].flatMap(([key, one]) => [
          this.member(key, depth, MAP_KEY),
          this.member(one, depth, MEMBER),
        ]);
        return [kind, ...pairs];
      }
    }
  }

  private record(head: string[], item: object, shape: ObjectShape, depth: number): Encoded {
    const names = propertiesOf(item, shape);
    const values = names.map((name) => {
      const property = Object.getOwnPropertyDescriptor(item, name)!;
      if (property.enumerable && 'value' in property) {
        return this.member(property.value, depth, name, shape);
      }
      const what = property.enumerable ? 'an accessor' : 'a property that is not enumerable';
      const error = new UnsupportedValueError(`${what}, on ${nounFor(shape)}`);
      throw UnsupportedValueError.under(error, name, fixFor(shape));
    });
    return this.notation.record(head, names, values);
  }

  private member(item: unknown, depth: number, step: PathStep, holder?: ObjectShape): Encoded {
    try {
      return this.value(item, depth);
    } catch (error) {
      throw UnsupportedValueError.under(error, step, holder && fixFor(holder));
    }
  }
}
