import { types } from 'node:util';
import type { ValueCodec } from '../model/value-codec.js';
import type { Class } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import { rule } from '../support/option-rules.js';
import { messageOf, nameOf } from '../support/text.js';
import { UnsupportedValueError } from './unsupported-value.js';

/** A codec's `decode` failed. Unlike a damaged entry, that is not mended by storing the value anew. */
export class DecodeError extends Error {}

/** Calls a codec, and refuses what it should not have given. */
export class CheckedCodec {
  readonly name: string;
  /** The advice for when the codec's data holds something that cannot be stored. */
  readonly fix: string;
  /** Whether a later codec, of another class, has taken the name. */
  hasLostName = false;

  constructor(
    private readonly codec: ValueCodec,
    /** The word before the name in stored data. */
    readonly tag: 'Codec' | 'Builtin',
  ) {
    this.name = storedNameOf(codec);
    this.fix = `The codec "${this.name}" must encode to data that can be stored.`;
  }

  get prototype(): object {
    return this.codec.type.prototype as object;
  }

  encode(value: object): unknown {
    if (this.hasLostName) {
      throw this.refusal('has the name of another codec', { fix: 'Give one of them a "name".' });
    }
    let data: unknown;
    try {
      data = this.codec.encode(value);
    } catch (cause) {
      throw this.refusal(`threw in encode() (${messageOf(cause)})`, { cause, fix: '' });
    }
    if (isAbandonedPromise(data)) throw this.refusal('gave a promise, and cannot be async');
    // Most likely a forgotten `return`, which would give all instances one key.
    if (data === undefined) throw this.refusal('gave undefined');
    if (isRecord(data) && Object.getPrototypeOf(data) === this.prototype) {
      throw this.refusal('gave an instance of the same class');
    }
    return data;
  }

  decode(data: unknown): object {
    let value: unknown;
    try {
      value = this.codec.decode(data);
    } catch (cause) {
      const message = `The codec "${this.name}" threw in decode() (${messageOf(cause)}).`;
      throw new DecodeError(message, { cause });
    }
    if (Object.prototype.isPrototypeOf.call(this.prototype, value as object))
      return value as object;
    const what = isAbandonedPromise(value) ? 'a promise' : 'no instance of its class';
    throw new DecodeError(`The codec "${this.name}" gave ${what} from decode().`);
  }

  private refusal(how: string, options: { fix: string; cause?: unknown } = { fix: this.fix }) {
    return new UnsupportedValueError(`a value whose codec "${this.name}" ${how}`, options);
  }
}

/** Also silences the promise: nobody will await it, and an unhandled rejection ends the process. */
function isAbandonedPromise(value: unknown): boolean {
  if (!types.isPromise(value)) return false;
  value.catch(() => {});
  return true;
}

function storedNameOf({ name, type }: ValueCodec): string {
  return name ?? (typeof type === 'function' ? (type as () => unknown).name : '');
}

/** A workflow's codecs. If a class has two, the later one encodes, and each decodes its own data. */
export class Codecs {
  private static readonly none = new Codecs([]);
  private static readonly byList = new WeakMap<object, Codecs>();
  private readonly byPrototype = new Map<object | null, CheckedCodec>();
  private readonly byName = new Map<string, CheckedCodec>();

  private constructor(codecs: readonly ValueCodec[]) {
    const all = codecs.map((codec) => new CheckedCodec(codec, 'Codec'));
    for (const codec of all) {
      this.byPrototype.set(codec.prototype, codec);
      this.byName.set(codec.name, codec);
    }
    for (const codec of all) {
      codec.hasLostName = this.byName.get(codec.name)!.prototype !== codec.prototype;
    }
  }

  /** Gives the same instance for the same list, so that each list is indexed only once. */
  static from(list: readonly ValueCodec[] | undefined): Codecs {
    if (!list?.length) return Codecs.none;
    let codecs = Codecs.byList.get(list);
    if (!codecs) Codecs.byList.set(list, (codecs = new Codecs(list)));
    return codecs;
  }

  /** The codec for exactly the class of `value`. */
  of(value: object): CheckedCodec | undefined {
    if (this.byPrototype.size === 0) return undefined;
    return this.byPrototype.get(Object.getPrototypeOf(value) as object | null);
  }

  ofClass(type: Class): CheckedCodec | undefined {
    return this.byPrototype.get(type.prototype as object);
  }

  named(name: string): CheckedCodec | undefined {
    return this.byName.get(name);
  }
}

export const codecList = rule('an array of { type, encode, decode }', Array.isArray);

/** Reports each unusable codec in the `codecs` of `owner`, and each name that two classes have. */
export function checkCodecs(
  codecs: unknown,
  owner: string,
  report: (code: 'INVALID_OPTIONS', what: string, fix: string) => void,
): void {
  if (!Array.isArray(codecs)) return;
  const prototypes = new Map<string, unknown>();
  for (const [index, codec] of (codecs as unknown[]).entries()) {
    let problem = problemOf(codec);
    if (!problem) {
      const name = storedNameOf(codec as ValueCodec);
      const { prototype } = (codec as ValueCodec<unknown>).type;
      if ((prototypes.get(name) ?? prototype) !== prototype) {
        const what = `has the name "${name}", as the codec of another class does`;
        problem = [what, 'Stored data tells classes apart by it. Give one of them its own "name".'];
      }
      prototypes.set(name, prototype);
    }
    if (!problem) continue;
    report('INVALID_OPTIONS', `Option "codecs[${index}]" of ${owner} ${problem[0]}.`, problem[1]);
  }
}

// Unknown properties are allowed, since a codec may be an instance of a class of its own.
function problemOf(codec: unknown): [what: string, fix: string] | undefined {
  const example = 'A codec is { type: Money, encode: (money) => data, decode: (data) => money }.';
  if (!isRecord(codec)) return [`is ${nameOf(codec)}`, example];
  const { type, name, encode } = codec;
  const prototype = (type as { prototype?: unknown } | null | undefined)?.prototype;
  if (typeof prototype !== 'object' || prototype === null) {
    const fix = 'It must be a class (an undefined one comes from a circular import).';
    return [`has ${nameOf(type)} as its "type"`, fix];
  }
  if (prototype === Object.prototype || prototype === Array.prototype) {
    const fix = 'Codecs encode to objects and arrays, so those have none. Name your own class.';
    return [`has ${nameOf(type)} as its "type"`, fix];
  }
  const missing = ['encode', 'decode'].find((method) => typeof codec[method] !== 'function');
  if (missing) return [`has no function "${missing}"`, example];
  if (name !== undefined && (typeof name !== 'string' || name === '')) {
    return ['has an unusable "name"', 'It must be a string that is not empty.'];
  }
  if (!storedNameOf(codec as unknown as ValueCodec)) {
    return ['is for a class with no name', 'Set "name", by which stored data knows the class.'];
  }
  if (encode === String && !hasOwnText(prototype)) {
    const what = `encodes with String, which gives "[object Object]" for every ${nameOf(type)}`;
    return [what, 'Write an "encode" that gives the state of an instance.'];
  }
  return undefined;
}

function hasOwnText(prototype: object): boolean {
  const toString: unknown = Reflect.get(prototype, 'toString');
  return Symbol.toPrimitive in prototype || toString !== Reflect.get({}, 'toString');
}
