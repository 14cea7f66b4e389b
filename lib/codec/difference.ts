import type { ValueCodec } from '../model/value-codec.js';
import { Codecs } from './codecs.js';
import { KeyWriter } from './key-writer.js';
import { shapeOf } from './shape.js';
import { pathOf, type PathStep } from './unsupported-value.js';

type Members = Record<string | number, unknown>;

/** Where two values first differ in their keys, such as "input.filter.page". For messages. */
export function differenceBetween(
  before: unknown,
  after: unknown,
  root: string,
  codecList?: readonly ValueCodec[],
): string | undefined {
  const codecs = new Codecs(codecList);
  const writer = new KeyWriter(false, codecList);
  const differ = (a: unknown, b: unknown) =>
    attempt(() => writer.write(a, undefined)) !== attempt(() => writer.write(b, undefined));

  /** The indexes or names of an array or a record. Anything else differs as a whole. */
  function stepsInto(value: unknown): (string | number)[] | undefined {
    if (typeof value !== 'object' || value === null) return undefined;
    const kind = attempt(() => shapeOf(value, codecs).kind);
    if (kind === 'Array') return Object.keys(value).map(Number);
    const isRecord = kind === 'Object' || kind === 'Bare' || kind === 'Instance';
    return isRecord ? Object.getOwnPropertyNames(value) : undefined;
  }

  function pathWithin(a: unknown, b: unknown): PathStep[] {
    const [ours, theirs] = [stepsInto(a), stepsInto(b)];
    if (!ours || !theirs) return [];
    const [left, right] = [a as Members, b as Members];
    for (const step of new Set([...ours, ...theirs])) {
      if (Object.hasOwn(left, step) !== Object.hasOwn(right, step)) return [step];
      if (differ(left[step], right[step])) return [step, ...pathWithin(left[step], right[step])];
    }
    return [];
  }

  return differ(before, after) ? pathOf(root, pathWithin(before, after)) : undefined;
}

// A value may have been changed into one that has no key.
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
