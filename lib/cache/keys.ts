import { createHash } from 'node:crypto';
import { KeyWriter } from '../codec/key-writer.js';
import { UnsupportedValueError } from '../codec/unsupported-value.js';
import type { CacheOptions } from '../model/cache-options.js';
import { WorkflowError } from '../model/errors.js';
import type { TwType } from '../model/types.js';

/** How the default key sees an input, or with `batch` an item. */
export interface KeyedShape {
  readonly types: readonly TwType[];
  /** One value for each type. Absent when the input is that one value. */
  readonly split?: (input: unknown) => readonly unknown[];
}

export type KeyOf = (input: unknown) => string;

// So that the memory store's bound on entries also bounds its keys.
const LONGEST_KEY_IN_MEMORY = 256;

/** Makes the function that gives an input's key in the store. It throws `UNKEYABLE_INPUT`. */
export function keyMaker(
  workflow: string,
  output: string,
  options: CacheOptions,
  shape: KeyedShape,
): KeyOf {
  const { key, store, version = '', batch = false } = options;
  const keyOf = key ? customKey(workflow, key) : defaultKey(workflow, shape, store !== undefined);
  if (store === undefined) {
    return (input) => {
      const text = keyOf(input);
      return text.length > LONGEST_KEY_IN_MEMORY ? `#${hash(text)}` : text;
    };
  }
  // No colon, which Keyv would take for a namespace. The braces keep an entry and its lease in
  // one slot of a Redis cluster.
  const prefix = `typed-workflow/${workflow.replace(/[^\w.-]/g, '_').slice(0, 64)}/`;
  const scope = JSON.stringify([workflow, output, version, batch]);
  return (input) => `${prefix}{${hash(scope + keyOf(input))}}`;
}

function defaultKey(workflow: string, { types, split }: KeyedShape, isShared: boolean): KeyOf {
  const writer = new KeyWriter(isShared);
  const member = (value: unknown, index: number) => {
    try {
      return writer.write(value, types[index]);
    } catch (error) {
      if (!(error instanceof UnsupportedValueError)) throw error;
      throw new WorkflowError(
        'UNKEYABLE_INPUT',
        `Workflow "${workflow}" cannot make a cache key: ` +
          `${error.describe(types.length > 1 ? `input[${index}]` : 'input')}. ` +
          'Set "cache.key" to a function that gives a string for the input.',
      );
    }
  };
  return split ? (input) => split(input).map(member).join('') : (input) => member(input, 0);
}

function customKey(workflow: string, key: KeyOf): KeyOf {
  return (input) => {
    const text: unknown = key(input);
    if (typeof text === 'string') return `k${text}`;
    throw new WorkflowError(
      'UNKEYABLE_INPUT',
      `"cache.key" of workflow "${workflow}" gave a value of type ${typeof text}. ` +
        'It must give a string, and cannot be async.',
    );
  };
}

// As UTF-8, all lone surrogates would be the same character.
export function hash(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('base64url');
}
