// What reflection can tell about an object, for both the key and the codec.
import { types } from 'node:util';
import type { Class } from '../support/classes.js';
import { UnsupportedValueError } from './unsupported-value.js';

const BUILT_IN = ['Array', 'Date', 'Map', 'Set', 'Buffer', 'Uint8Array'] as const;

export type ObjectShape =
  | { readonly kind: 'Object' | 'Bare' | (typeof BUILT_IN)[number] }
  | { readonly kind: 'Instance'; readonly type: Class; readonly hasMethods: boolean };

/** `#name`, what tsc, SWC, Babel and esbuild put in its place, and a WeakMap keyed by `this`. */
const PRIVATE_STATE =
  /\.#[\p{ID_Start}$_]|_class_?private_?field|__private(?:Add|Get|Set)|\.set\(this\s*,|\.get\(this\)/iu;
const NATIVE = /\{\s*\[native code\]\s*\}\s*$/;

const BARE: ObjectShape = { kind: 'Bare' };
// A string says why instances cannot be seen in full.
const shapes = new WeakMap<object, ObjectShape | string>();

/** Throws `UnsupportedValueError` for an object that may hold more than it shows. Each class is classified once. */
export function shapeOf(value: object): ObjectShape {
  if (types.isProxy(value)) throw new UnsupportedValueError('a Proxy, which can hide state');
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return BARE;
  let shape = shapes.get(prototype);
  if (shape === undefined) shapes.set(prototype, (shape = classify(prototype)));
  if (typeof shape === 'string') throw new UnsupportedValueError(shape);
  return shape;
}

/** The names of all that an object or an instance holds. */
export function propertiesOf(value: object, shape: ObjectShape): string[] {
  if (Object.getOwnPropertySymbols(value).length > 0) {
    throw new UnsupportedValueError(`${nounFor(shape)} with a symbol as a key`);
  }
  const names = Object.getOwnPropertyNames(value);
  if (names.length === 0 && shape.kind === 'Instance' && shape.hasMethods) {
    throw new UnsupportedValueError(`${nounFor(shape)}, which has methods but no visible state`);
  }
  return names;
}

/** Refuses an array, a Date, a Map or a Set that has more to it, or less, than its contents. */
export function checkNoExtras(value: object, shape: ObjectShape): void {
  const keys = Reflect.ownKeys(value);
  // An array lists its indexes, then its length, then anything else. A fake Date has `constructor`.
  const isPlain = Array.isArray(value)
    ? keys.length === value.length + 1 && keys.at(-1) === 'length'
    : keys.every((key) => key === 'constructor' && shape.kind === 'Date');
  if (!isPlain)
    throw new UnsupportedValueError(`${nounFor(shape)} with holes or properties of its own`);
}

export function nounFor(shape: ObjectShape): string {
  if (shape.kind === 'Instance') return instanceOf(shape.type);
  return (
    { Object: 'an object', Bare: 'an object', Array: 'an array' }[shape.kind as string] ??
    `a ${shape.kind}`
  );
}

const instanceOf = (type: Class) => `an instance of ${type.name || 'an anonymous class'}`;

// Built-ins go by name, not identity: jest and `node:vm` have their own Object, Date and Map.
function classify(prototype: object): ObjectShape | string {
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
    const type: unknown = Object.getOwnPropertyDescriptor(level, 'constructor')?.value;
    if (typeof type !== 'function') return 'an object that inherits from another object';
    const source = Function.prototype.toString.call(type);
    if (NATIVE.test(source) || type === Buffer) {
      if (type.name === 'Object') break;
      const kind = BUILT_IN.find((name) => name === type.name);
      if (kind && classes.length === 0) return { kind };
      return `${instanceOf(classes[0] ?? type)}, whose state is hidden in the runtime`;
    }
    classes.push(type);
    if (PRIVATE_STATE.test(source)) return `${instanceOf(classes[0]!)}, which has #private state`;
    hasMethods ||= keys.length > 1;
  }
  if (classes[0]) return { kind: 'Instance', type: classes[0], hasMethods };
  return 'hasOwnProperty' in prototype ? { kind: 'Object' } : BARE;
}
