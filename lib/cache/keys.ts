import { hash as digest } from 'node:crypto';
import { copyOf } from '../codec/copy.js';
import { KeyWriter } from '../codec/key-writer.js';
import { UnsupportedValueError } from '../codec/unsupported-value.js';
import type { CacheOptions } from '../model/cache-options.js';
import { WorkflowError } from '../model/errors.js';
import { partsOf, type TwType } from '../model/types.js';
import type { ValueCodec } from '../model/value-codec.js';
import { boundedMap } from '../support/bounded-map.js';

/** How the default key sees an input, or with `batch` an item. */
export interface KeyedShape {
  readonly types: readonly TwType[];
  /** One value for each type. Absent when the input is that one value. */
  readonly split?: (input: unknown) => readonly unknown[];
}

export interface KeySetup {
  readonly workflow: string;
  readonly options: CacheOptions;
  readonly shape: KeyedShape;
  /** Names the results' type, so that a release with another one never reads them. */
  readonly output: string;
  readonly codecs: readonly ValueCodec[] | undefined;
}

/** What `capture()` gave, as it was at that moment. */
export interface CapturedContext {
  readonly value: unknown;
  /** Its part of a key. */
  readonly text: string;
}

/** An input, or with `batch` an item, and its key. */
export interface KeyedItem {
  readonly item: unknown;
  /** The item's part of the key. */
  readonly text: string;
  readonly key: string;
}

// A longer key is hashed, so that a bound on the number of entries also bounds their keys' memory.
const LONGEST_KEY_IN_MEMORY = 256;

/** Makes an input's text, and from that and the context its key. Throws `UNKEYABLE_INPUT`. */
export class Keys {
  readonly isCustom: boolean;
  private readonly writer: KeyWriter;
  /** Separate from `writer`, since a writer is quickest when each value is shaped like the last. */
  private readonly contextWriter: KeyWriter;
  private readonly inStore: (text: string) => string;

  constructor(private readonly setup: KeySetup) {
    const { options, codecs } = setup;
    const isShared = options.store !== undefined;
    this.isCustom = options.key !== undefined;
    this.writer = new KeyWriter(isShared, codecs);
    this.contextWriter = new KeyWriter(isShared, codecs);
    this.inStore = isShared ? sharedKeys(setup) : memoryKey;
  }

  of(item: unknown, context: CapturedContext | undefined): KeyedItem {
    const text = this.textOf(item);
    return { item, text, key: this.inStore(context ? context.text + text : text) };
  }

  textOf(item: unknown): string {
    const { options, shape } = this.setup;
    if (options.key) return this.customText(options.key, item);
    if (!shape.split) return this.memberText(item, 0);
    return shape
      .split(item)
      .map((value, index) => this.memberText(value, index))
      .join('');
  }

  contextOf(captured: unknown): CapturedContext {
    try {
      const text = `@${this.contextWriter.write(captured, undefined)}`;
      return { text, value: this.copy(captured) };
    } catch (error) {
      const fix = 'Have "context.capture" give plain data, such as the id of the tenant.';
      throw this.unkeyable(error, 'context.capture()', fix);
    }
  }

  /** Throws `UnsupportedValueError`. */
  copy(value: unknown): unknown {
    return typeof value === 'object' ? copyOf(value, this.setup.codecs) : value;
  }

  /** Such as "input.page": the first place where an item no longer fits its earlier text. */
  pathOfChange(item: unknown, earlier: string): string {
    const { types, split } = this.setup.shape;
    if (this.isCustom) return 'input';
    try {
      for (const [index, value] of (split?.(item) ?? [item]).entries()) {
        const text = this.writer.write(value, types[index]);
        if (!earlier.startsWith(text)) {
          return this.rootOf(index) + this.pathWithin(value, types[index], text, earlier);
        }
        earlier = earlier.slice(text.length);
      }
    } catch {
      // It has changed into something that has no key.
    }
    return 'input';
  }

  /**
   * Finds the first part of a value whose text differs from `earlier`. This works because a value's
   * text contains the texts of its parts in order, each property's just after its name.
   */
  private pathWithin(value: unknown, type: TwType | undefined, text: string, earlier: string) {
    if (typeof value !== 'object' || value === null) return '';
    const isList = Array.isArray(value);
    const [partType] = isList ? partsOf(type, 'list') : [];
    let end = 0;
    for (const name of isList ? Object.keys(value) : Object.keys(value).sort()) {
      const label = isList ? '' : name;
      const part = (value as Record<string, unknown>)[name];
      const own = this.writer.write(part, partType);
      const found = text.indexOf(label + own, end);
      if (found < 0) continue;
      const start = found + label.length;
      end = start + own.length;
      if (earlier.startsWith(text.slice(0, end))) continue;

      // A name that is no identifier is likely data, and data stays out of messages.
      const step = isList ? `[${name}]` : /^[A-Za-z_$][\w$]{0,39}$/.test(name) ? `.${name}` : '[…]';
      const isSamePart = earlier.startsWith(text.slice(0, start));
      // Otherwise this property is new, or one before it is gone.
      if (!isSamePart) return earlier.includes(label + own) ? '' : step;
      const rest: string = this.pathWithin(part, partType, own, earlier.slice(start));
      return step + rest;
    }
    return '';
  }

  private memberText(value: unknown, index: number): string {
    try {
      return this.writer.write(value, this.setup.shape.types[index]);
    } catch (error) {
      const fix = 'Set "cache.key" to a function that gives a string for the input.';
      throw this.unkeyable(error, this.rootOf(index), fix);
    }
  }

  private customText(key: (item: unknown) => string, item: unknown): string {
    const text: unknown = key(item);
    if (typeof text === 'string') return `k${text}`;
    throw new WorkflowError(
      'UNKEYABLE_INPUT',
      `"cache.key" of workflow "${this.setup.workflow}" gave a value of type ${typeof text}. ` +
        'It must give a string, and cannot be async.',
    );
  }

  private rootOf(index: number): string {
    return this.setup.shape.types.length > 1 ? `input[${index}]` : 'input';
  }

  private unkeyable(error: unknown, root: string, fix: string): unknown {
    if (!(error instanceof UnsupportedValueError)) return error;
    return new WorkflowError(
      'UNKEYABLE_INPUT',
      `Workflow "${this.setup.workflow}" cannot make a cache key: ${error.describe(root)}. ` +
        `${fix}${error.advice}`,
      error.cause === undefined ? undefined : { cause: error.cause },
    );
  }
}

function memoryKey(text: string): string {
  return text.length > LONGEST_KEY_IN_MEMORY ? `#${hash(text)}` : text;
}

/** How a workflow's keys in a shared store begin. No colon, which Keyv would take for a namespace. */
export function keyPrefixOf(workflow: string): string {
  return `typed-workflow/${workflow.replace(/[^\w.-]/g, '_').slice(0, 64)}/`;
}

function sharedKeys({ workflow, output, options }: KeySetup): (text: string) => string {
  const prefix = keyPrefixOf(workflow);
  const scope = JSON.stringify([workflow, output, options.version ?? '', Boolean(options.batch)]);
  // The braces keep an entry and its lease in one slot of a Redis cluster.
  const keyOf = (text: string) => `${prefix}{${hash(scope + text)}}`;
  if (!options.near) {
    // The callers of a hot key come one after another, and need only one hash.
    let latest = { text: '', key: keyOf('') };
    return (text) => (text === latest.text ? latest : (latest = { text, key: keyOf(text) })).key;
  }

  // The hash would cost more than all the rest of a near hit.
  const known = boundedMap<string>(options.maxEntries);
  return (text) => {
    if (text.length > LONGEST_KEY_IN_MEMORY) return keyOf(text);
    let key = known.get(text);
    if (key === undefined) known.set(text, (key = keyOf(text)));
    return key;
  };
}

// Hashed as UTF-16, because UTF-8 would turn all lone surrogates into the same character.
export function hash(text: string): string {
  return digest('sha256', Buffer.from(text, 'utf16le'), 'base64url');
}
