import { BUILTIN_CODECS } from './builtin-codecs.js';
import type { CheckedCodec } from './codecs.js';
import { MAX_DEPTH } from './encode.js';
import type { KnownClasses } from './known-classes.js';
import { makerOf, type RecordMaker } from './record-maker.js';

const WIDE = 12;
/** Fewer records are made sooner than their maker is looked up. */
const USES_FOR_A_MAKER = 8;

/** The prototype and the property names that packed records share. */
export interface Layout {
  readonly prototype: object | null;
  readonly names: readonly string[];
  /** Whether the prototype has none of the names, so that assigning them calls no setter. */
  readonly isAssignable: boolean;
  /** How many records have been made of it. */
  uses: number;
  /** A faster way to make them, once there have been enough. */
  maker: RecordMaker | undefined;
}

export interface DecodeOptions {
  readonly layouts?: readonly Layout[];
  /** `false` promises that there is no `Ref`, which saves keeping a list of all objects. */
  readonly hasRefs?: boolean;
  /** Reads what the `errorText` of `encode` gave. */
  readonly errorFrom?: (text: string) => unknown;
}

/**
 * The value that `encode` was given. Outside of codecs it calls no constructor and no setter. It
 * throws on anything that `encode` could not have written with these classes.
 */
export function decode(root: unknown, classes: KnownClasses, options?: DecodeOptions): unknown {
  const { layouts = [], hasRefs = true, errorFrom } = options ?? {};
  return new Decoder(classes, layouts, hasRefs, errorFrom).value(root, 0);
}

class Decoder {
  /** The objects so far, by the number in a `Ref`. A codec's is missing until its data is read. */
  private readonly objects: (object | undefined)[] = [];

  constructor(
    private readonly classes: KnownClasses,
    private readonly layouts: readonly Layout[],
    private readonly hasRefs: boolean,
    private readonly errorFrom: DecodeOptions['errorFrom'],
  ) {}

  value(encoded: unknown, depth: number): unknown {
    if (typeof encoded !== 'object' || encoded === null) return encoded;
    if (!Array.isArray(encoded) || depth > MAX_DEPTH + 1) throw malformed();
    return this.tagged(encoded, depth + 1);
  }

  private tagged(encoded: unknown[], depth: number): unknown {
    const tag = encoded[0];
    const first = encoded[1];
    if (typeof tag === 'number') {
      const layout = at(this.layouts, tag);
      if (encoded.length !== layout.names.length + 1) throw malformed();
      return this.packedRecord(layout, encoded, 1, depth);
    }
    switch (tag) {
      case 'Date':
        return this.add(new Date(typeof first === 'number' ? first : NaN));
      case 'Array': {
        const array = this.add(encoded.slice(1));
        for (let i = 0; i < array.length; i++) array[i] = this.value(array[i], depth);
        return array;
      }
      case 'Rows':
        return this.rows(at(this.layouts, first), encoded, depth + 1);
      case 'Undefined':
        return undefined;
      case 'Ref':
        return at(this.hasRefs ? this.objects : [], first);
      case 'Number':
        return Number(text(first));
      case 'BigInt':
        return BigInt(text(first));
      case 'Object':
      case 'Bare':
      case 'Instance':
        return this.record(encoded, depth);
      case 'Codec':
        return this.coded(this.classes.codecs.named(text(first)), encoded, depth);
      case 'Builtin':
        text(encoded[2]);
        return this.coded(BUILTIN_CODECS.get(text(first)), encoded, depth);
      case 'Error':
        if (!this.errorFrom) throw malformed();
        return this.add(this.errorFrom(text(first)) as object);
      case 'Buffer':
        return this.add(Buffer.from(text(first), 'base64'));
      case 'Uint8Array':
        return this.add(new Uint8Array(Buffer.from(text(first), 'base64')));
      case 'Set': {
        const set = this.add(new Set());
        for (let i = 1; i < encoded.length; i++) set.add(this.value(encoded[i], depth));
        return set;
      }
      case 'Map': {
        if (encoded.length % 2 === 0) throw malformed();
        const map = this.add(new Map());
        for (let i = 1; i < encoded.length; i += 2) {
          map.set(this.value(encoded[i], depth), this.value(encoded[i + 1], depth));
        }
        return map;
      }
      default:
        throw malformed();
    }
  }

  private record(encoded: unknown[], depth: number): object {
    const { prototype, start } = readHead(encoded, this.classes);
    if ((encoded.length - start) % 2 !== 0) throw malformed();
    const record = this.add(Object.create(prototype) as object);
    for (let i = start; i < encoded.length; i += 2) {
      define(record, text(encoded[i]), this.value(encoded[i + 1], depth));
    }
    return record;
  }

  private packedRecord(layout: Layout, values: unknown[], start: number, depth: number): object {
    return layout.maker
      ? new layout.maker(this, values, start, depth)
      : this.recordByNames(layout, values, start, depth);
  }

  private recordByNames(layout: Layout, values: unknown[], start: number, depth: number): object {
    const { prototype, names } = layout;
    if (layout.uses === USES_FOR_A_MAKER && prototype && layout.isAssignable) {
      layout.maker = makerOf(prototype, names);
    }
    // V8 turns an object into a slow dictionary when many computed names are assigned to it, unless
    // an earlier object has had the same ones defined.
    const isFirstWide = layout.uses++ === 0 && names.length > WIDE;
    const isAssignable = layout.isAssignable && !isFirstWide;
    const record = this.add(Object.create(prototype) as Record<string, unknown>);
    for (let i = 0; i < names.length; i++) {
      const value = this.value(values[start + i], depth);
      if (isAssignable) record[names[i]!] = value;
      else define(record, names[i]!, value);
    }
    return record;
  }

  private rows(layout: Layout, encoded: unknown[], depth: number): object[] {
    const width = layout.names.length;
    if (width === 0 || (encoded.length - 2) % width !== 0) throw malformed();
    const rows = this.add(new Array<object>((encoded.length - 2) / width));
    for (let i = 0; i < rows.length; i++) {
      rows[i] = this.packedRecord(layout, encoded, 2 + i * width, depth);
    }
    return rows;
  }

  private coded(codec: CheckedCodec | undefined, encoded: unknown[], depth: number): object {
    if (!codec) throw new Error(`The codec "${text(encoded[1])}" is not known.`);
    if (encoded.length !== 3) throw malformed();
    const number = this.objects.push(undefined) - 1;
    return (this.objects[number] = codec.decode(this.value(encoded[2], depth)));
  }

  add<T extends object>(object: T): T {
    if (this.hasRefs) this.objects.push(object);
    return object;
  }
}

/** Reads the head of a record or a layout: its prototype, and the index at which the rest starts. */
export function readHead(encoded: unknown[], classes: KnownClasses) {
  if (encoded[0] === 'Object') return { prototype: Object.prototype as object, start: 1 };
  if (encoded[0] === 'Bare') return { prototype: null, start: 1 };
  if (encoded[0] !== 'Instance') throw malformed();
  const type = classes.named(text(encoded[1]));
  if (!type) throw new Error(`The class ${text(encoded[1])} is not known.`);
  return { prototype: type.prototype as object, start: 2 };
}

/** Unlike an assignment, this keeps `__proto__` and names with setters plain data. */
export function define(record: object, name: string, value: unknown, enumerable = true): void {
  Object.defineProperty(record, name, { value, enumerable, writable: true, configurable: true });
}

function at<T>(list: readonly (T | undefined)[], index: unknown): T {
  const found = typeof index === 'number' ? list[index] : undefined;
  if (found === undefined) throw malformed();
  return found;
}

export function text(encoded: unknown): string {
  if (typeof encoded !== 'string') throw malformed();
  return encoded;
}

export function malformed(): Error {
  return new Error('The stored value is malformed.');
}
