import { partsOf, type TwType } from '../model/types.js';
import type { ValueCodec } from '../model/value-codec.js';
import type { Class } from '../support/classes.js';
import { Codecs } from './codecs.js';
import {
  checkNoExtras,
  fixFor,
  type ObjectShape,
  propertiesOf,
  refusalOf,
  shapeOf,
} from './shape.js';
import {
  ENCODED,
  MAP_KEY,
  MEMBER,
  type PathStep,
  UnsupportedValueError,
} from './unsupported-value.js';

const MAX_DEPTH = 32;
const MAX_LENGTH = 100_000;

/** An object's property names as it has them, and in the order of its key. */
interface Layout {
  readonly names: readonly string[];
  readonly fields: readonly { readonly name: string; readonly label: string }[];
}

/**
 * Writes a value as a string that equal values share and no other has. Each piece starts with a
 * mark of its kind and says where it ends, so no text inside a value can pass for structure.
 */
export class KeyWriter {
  private readonly codecs: Codecs;
  private readonly tags = new WeakMap<Class, string>();
  private readonly usesOfName = new Map<string, number>();
  /** For each depth, the layout of the last object that was written there. */
  private readonly layouts: Layout[] = [];

  /** With `leavesProcess`, two classes of one name are refused: other processes know only names. */
  constructor(
    private readonly leavesProcess: boolean,
    codecs?: readonly ValueCodec[],
  ) {
    this.codecs = Codecs.from(codecs);
  }

  /** `declared` is the type that the workflow expects here, if it says. Throws `UnsupportedValueError`. */
  write(value: unknown, declared: TwType | undefined, depth = 0): string {
    switch (typeof value) {
      case 'string':
        return `s${bounded(value.length)}:${value}`;
      case 'number':
        return Object.is(value, -0) ? 'n-0;' : `n${value};`;
      case 'bigint':
        return `b${value.toString(16)};`;
      case 'boolean':
        return value ? 't' : 'f';
      case 'undefined':
        return 'u';
      case 'object':
        if (value === null) return 'z';
        if (depth < MAX_DEPTH) return this.object(value, declared, depth + 1);
        throw new UnsupportedValueError(`part of a cycle, or more than ${MAX_DEPTH} levels deep`);
      default:
        throw new UnsupportedValueError(`a ${typeof value}`);
    }
  }

  private object(value: object, declared: TwType | undefined, depth: number): string {
    const shape = shapeOf(value, this.codecs);
    switch (shape.kind) {
      case 'Object':
      case 'Bare':
      case 'Instance':
        return this.record(value, shape, declared, depth);
      case 'Coded': {
        const { codec } = shape;
        const data = this.member(codec.encode(value), undefined, depth, ENCODED, shape);
        return `${codec.tag === 'Codec' ? 'X' : 'P'}${codec.name.length}:${codec.name}${data}`;
      }
      case 'Buffer':
      case 'Uint8Array': {
        const length = bounded((value as Uint8Array).length);
        const text = Buffer.from(value as Uint8Array).toString('latin1');
        return `${shape.kind === 'Buffer' ? 'B' : 'U'}${length}:${text}`;
      }
      case 'Date':
        checkNoExtras(value, shape);
        return `D${(value as Date).getTime()};`;
      default:
        bounded(Array.isArray(value) ? value.length : (value as Set<unknown>).size);
        checkNoExtras(value, shape);
        return this.collection(value, shape.kind, declared, depth);
    }
  }

  private collection(value: object, kind: string, declared: TwType | undefined, depth: number) {
    const [first, second] = partsOf(declared, kind === 'Map' ? 'map' : 'list');
    const parts: string[] = [];
    let length = 0;
    for (const member of value as Iterable<unknown>) {
      const part =
        kind === 'Map'
          ? this.member((member as unknown[])[0], first, depth, MAP_KEY) +
            this.member((member as unknown[])[1], second, depth, MEMBER)
          : this.member(member, first, depth, kind === 'Set' ? MEMBER : parts.length);
      length = bounded(length + part.length);
      parts.push(part);
    }
    return `${kind[0]}${(kind === 'Array' ? parts : parts.sort()).join('')}]`;
  }

  private record(value: object, shape: ObjectShape, declared: TwType | undefined, depth: number) {
    const type = shape.kind === 'Instance' ? shape.type : undefined;
    // The compiler lets a literal pass for the declared class, with its optional fields left out.
    const isDeclared = typeof declared === 'function' && (type === declared || type === undefined);
    const fields = this.fieldsOf(propertiesOf(value, shape), depth);

    let key = type === undefined || isDeclared ? '{' : this.tagOf(type, shape);
    for (const { name, label } of fields) {
      const field = (value as Record<string, unknown>)[name];
      if (field === undefined && isDeclared) continue;
      key += label + this.member(field, undefined, depth, name, shape);
      bounded(key.length);
    }
    return `${key}}`;
  }

  /** Sorting costs more than the rest of a small key, so the last order is reused for the same names. */
  private fieldsOf(names: readonly string[], depth: number): Layout['fields'] {
    const last = this.layouts[depth];
    if (last?.names.length === names.length && names.every((name, i) => name === last.names[i])) {
      return last.fields;
    }
    bounded(names.length);
    const fields = names.toSorted().map((name) => ({ name, label: `${name.length}:${name}` }));
    this.layouts[depth] = { names, fields };
    return fields;
  }

  private member(
    value: unknown,
    declared: TwType | undefined,
    depth: number,
    step: PathStep,
    holder?: ObjectShape,
  ): string {
    try {
      return this.write(value, declared, depth);
    } catch (error) {
      throw UnsupportedValueError.under(error, step, holder && fixFor(holder));
    }
  }

  private tagOf(type: Class, shape: ObjectShape): string {
    let tag = this.tags.get(type);
    if (tag !== undefined) return tag;
    const name = String(type.name);
    const earlier = this.usesOfName.get(name) ?? 0;
    if (earlier > 0 && this.leavesProcess) {
      throw refusalOf(shape, ', and another class in the keys has the same name');
    }
    this.usesOfName.set(name, earlier + 1);
    this.tags.set(type, (tag = `C${name.length}:${name}${earlier}{`));
    return tag;
  }
}

function bounded(length: number): number {
  if (length <= MAX_LENGTH) return length;
  throw new UnsupportedValueError(`too large: a key holds at most ${MAX_LENGTH} characters`, {
    fix: '',
  });
}
