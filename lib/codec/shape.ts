// What reflection can tell about an object, for keys and stored data alike.
import { types } from 'node:util';
import type { Class } from '../support/classes.js';
import { BUILTIN_CODECS } from './builtin-codecs.js';
import type { CheckedCodec, Codecs } from './codecs.js';
import { addCodecFor, UnsupportedValueError } from './unsupported-value.js';

const BUILT_IN = ['Array', 'Date', 'Map', 'Set', 'Buffer', 'Uint8Array'] as const;

export type ObjectShape =
  | { readonly kind: 'Object' | 'Bare' | (typeof BUILT_IN)[number] }
  | { readonly kind: 'Instance'; readonly type: Class; readonly hasMethods: boolean }
  | { readonly kind: 'Coded'; readonly codec: CheckedCodec };

/** Why the instances of a class cannot be seen in full. */
interface Hidden {
  readonly kind: 'Hidden';
  readonly what: string;
  readonly fix?: string;
}

/** Matches `#name`, the helpers that compilers put in its place, and a WeakMap keyed by `this`. */
const PRIVATE_STATE =
  /\.#[\p{ID_Start}$_]|_class_?private_?field|__private(?:Add|Get|Set)|\.set\(this\s*,|\.get\(this\)/iu;
const NATIVE = /\{\s*\[native code\]\s*\}\s*$/;

const BARE: ObjectShape = { kind: 'Bare' };
const shapes = new WeakMap<object, ObjectShape | Hidden>();

/** Throws `UnsupportedValueError` for an object that may hold more than it shows. */
export function shapeOf(value: object, codecs: Codecs): ObjectShape {
  const codec = codecs.of(value);
  if (codec) return { kind: 'Coded', codec };
  if (types.isProxy(value)) {
    const fix = fixFor(classify(Object.getPrototypeOf(value) as object | null, value));
    throw new UnsupportedValueError('a Proxy, which can hide state', { fix });
  }
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return BARE;
  let shape = shapes.get(prototype);
  if (shape === undefined) shapes.set(prototype, (shape = classify(prototype, value)));
  if (shape.kind === 'Hidden') throw new UnsupportedValueError(shape.what, shape);
  // A typed array is not checked for extra properties, since that would list all its indexes.
  if (shape.kind === 'Coded' && !ArrayBuffer.isView(value) && Object.keys(value).length > 0) {
    throw refusalOf(shape, ' with properties of its own');
  }
  return shape;
}

/** Whether an instance is no more than its prototype and its properties. */
export function isOrdinary({ prototype }: Class): boolean {
  return classify(prototype as object, prototype as object).kind === 'Instance';
}

export function isNative(type: Class): boolean {
  return NATIVE.test(Function.prototype.toString.call(type));
}

/** Judged from the source of this class alone, not of those that it extends. */
export function hasPrivateState(type: Class): boolean {
  return PRIVATE_STATE.test(Function.prototype.toString.call(type));
}

/** The names of an object's own properties. Throws if they may not be all of its state. */
export function propertiesOf(value: object, shape: ObjectShape): string[] {
  if (Object.getOwnPropertySymbols(value).length > 0) {
    throw refusalOf(shape, ' with a symbol as a key');
  }
  const names = Object.getOwnPropertyNames(value);
  if (names.length === 0 && shape.kind === 'Instance' && shape.hasMethods) {
    throw refusalOf(shape, ', which has methods but no visible state');
  }
  return names;
}

/** Refuses an array with holes, and an array, a Date, a Map or a Set with properties of its own. */
export function checkNoExtras(value: object, shape: ObjectShape): void {
  const keys = Reflect.ownKeys(value);
  // An array lists its indexes, then its length, then anything else. A fake Date has `constructor`.
  const isPlain = Array.isArray(value)
    ? keys.length === value.length + 1 && keys.at(-1) === 'length'
    : keys.every((key) => key === 'constructor' && shape.kind === 'Date');
  if (!isPlain) throw refusalOf(shape, ' with holes or properties of its own');
}

/** `why` goes after the noun for the object. */
export function refusalOf(shape: ObjectShape, why: string): UnsupportedValueError {
  return new UnsupportedValueError(nounFor(shape) + why, { fix: fixFor(shape) });
}

/** What to do about something unsupported in an object of this shape, if a codec can help. */
export function fixFor(shape: ObjectShape | Hidden): string | undefined {
  if (shape.kind === 'Instance') return addCodecFor(shape.type.name);
  if (shape.kind === 'Hidden') return shape.fix;
  return shape.kind === 'Coded' && shape.codec.tag === 'Codec' ? shape.codec.fix : undefined;
}

export function nounFor(shape: ObjectShape): string {
  if (shape.kind === 'Instance') return instanceOf(shape.type.name);
  if (shape.kind === 'Coded') return instanceOf(shape.codec.name);
  if (shape.kind === 'Array') return 'an array';
  return shape.kind === 'Object' || shape.kind === 'Bare' ? 'an object' : `a ${shape.kind}`;
}

const instanceOf = (name: string) => `an instance of ${name || 'an anonymous class'}`;

function hidden({ name }: Class, why: string): Hidden {
  // No codec can read these, so the advice is left to the class that holds them.
  const isUnreadable = ['Promise', 'WeakMap', 'WeakSet'].includes(name);
  const what = `${instanceOf(name)}, ${why}`;
  return { kind: 'Hidden', what, fix: isUnreadable ? undefined : addCodecFor(name) };
}

// Built-ins go by name, not identity: jest and `node:vm` have their own Object, Date and Map.
function classify(prototype: object | null, sample: object): ObjectShape | Hidden {
  if (prototype === null) return BARE;
  // Fake timers put a subclass in Date's place.
  if (prototype === Date.prototype) return { kind: 'Date' };
  const classes: Class[] = [];
  let hasMethods = false;
  for (
    let level: object | null = prototype;
    level;
    level = Object.getPrototypeOf(level) as object
  ) {
    const keys = Reflect.ownKeys(level);
    if (keys.length === 0) continue;
    const type = constructorOf(level);
    if (!type) {
      // A class that replaces its prototype may put `constructor` on each instance.
      const owner = classes[0] ?? constructorOf(sample);
      if (owner?.prototype === prototype) return hidden(owner, 'which is not an ordinary class');
      return { kind: 'Hidden', what: 'an object that inherits from another object' };
    }
    const codec = BUILTIN_CODECS.get(type.name);
    if (isNative(type) || type === Buffer || codec?.prototype === level) {
      if (type.name === 'Object') break;
      const kind = BUILT_IN.find((name) => name === type.name);
      if (kind && classes.length === 0) return { kind };
      if (codec && classes.length === 0) return { kind: 'Coded', codec };
      return hidden(classes[0] ?? type, 'whose state is hidden in the runtime');
    }
    classes.push(type);
    if (hasPrivateState(type)) return hidden(classes[0]!, 'which has #private state');
    hasMethods ||= keys.length > 1;
  }
  if (classes[0]) return { kind: 'Instance', type: classes[0], hasMethods };
  return 'hasOwnProperty' in prototype ? { kind: 'Object' } : BARE;
}

function constructorOf(holder: object): Class | undefined {
  const type: unknown = Object.getOwnPropertyDescriptor(holder, 'constructor')?.value;
  return typeof type === 'function' ? type : undefined;
}
