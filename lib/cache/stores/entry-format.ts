import { crc32 } from 'node:zlib';
import { DecodeError } from '../../codec/codecs.js';
import { decode } from '../../codec/decode.js';
import type { KnownClasses } from '../../codec/known-classes.js';
import { pack, unpacker } from '../../codec/packed.js';
import { UnsupportedValueError } from '../../codec/unsupported-value.js';
import type { CacheOptions } from '../../model/cache-options.js';
import { messageOf } from '../../support/text.js';
import { hash } from '../keys.js';
import type { Reporter } from '../reporter.js';
import type { Entry, Mark, Tags } from './store.js';

/** The length of `tw2:<checksum>`. */
export const HEAD_LENGTH = 12;
const FORMAT_1_BODY_AT = 'tw1::'.length + 16;
/** `toString(16)` is slow on numbers as large as a checksum. */
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/** An entry of format 2 in its two parts: `tw2:<checksum>`, and JSON. */
export class EntryText {
  constructor(
    readonly head: string,
    readonly body: string,
  ) {}

  /** As one string, which any store gives back unchanged. */
  toString(): string {
    return `${this.head}:${this.body}`;
  }
}

/** An entry that has been read. Each call of its `value` makes new objects, and may throw. */
export interface ParsedEntry extends Entry {
  readonly value: () => unknown;
}

/** Writes format 2, and reads 1 and 2. docs/redis.md describes both. */
export class EntryFormat {
  private readonly hasOwnTags: boolean;
  private readonly seed: number;

  constructor(
    private readonly options: CacheOptions,
    private readonly classes: KnownClasses,
    private readonly reporter: Reporter,
  ) {
    this.hasOwnTags = options.tags !== undefined;
    this.seed = crc32(reporter.workflow);
  }

  /** `undefined` for a result that would not come back the same. */
  serialize(value: unknown): string | undefined {
    try {
      return JSON.stringify(pack(value, this.classes));
    } catch (error) {
      this.reportUnstorable(error);
      return undefined;
    }
  }

  write(key: string, entry: Entry, serialized: string): EntryText {
    const { storedAt, startedAt, ttl, tags = [], mark } = entry;
    const header = JSON.stringify([storedAt, startedAt, ttl, this.hasOwnTags, tags, mark]);
    const body = `${header.slice(0, -1)},${serialized}]`;
    return new EntryText(this.headOf(key, body), body);
  }

  /** `undefined` for anything damaged, foreign or unknown. */
  parse(key: string, stored: unknown): ParsedEntry | undefined {
    try {
      if (typeof stored === 'string' && stored.startsWith('tw1:')) return this.read1(key, stored);
      const text = stored instanceof EntryText ? stored : split(stored);
      return text && text.head === this.headOf(key, text.body) ? this.read2(text.body) : undefined;
    } catch {
      return undefined;
    }
  }

  /** The entry with objects of its own, or `undefined` if its value cannot be decoded. */
  revive(parsed: ParsedEntry): Entry | undefined {
    const { storedAt, startedAt, ttl, tags, mark } = parsed;
    try {
      return { value: parsed.value(), storedAt, startedAt, ttl, tags, mark };
    } catch (error) {
      if (error instanceof DecodeError) {
        this.reporter.failed('read', error);
        this.reporter.warnOnce(
          `unreadable ${error.name}`,
          `treats a stored result as missing: ${error.message}`,
        );
      }
      return undefined;
    }
  }

  /** Two workflows' names can give the same prefix of keys. */
  isOfOtherWorkflow(key: string, stored: unknown): boolean {
    const text = split(stored);
    return text !== undefined && text.head !== this.headOf(key, text.body);
  }

  private read2(body: string): ParsedEntry | undefined {
    const [storedAt, startedAt, ttl, hadOwnTags, tags, mark, packed] = JSON.parse(
      body,
    ) as unknown[];
    if (typeof storedAt !== 'number' || typeof startedAt !== 'number') return undefined;
    if (!isTags(tags) || (mark !== null && !isMark(mark))) return undefined;
    if (ttl !== null && !(typeof ttl === 'number' && ttl > 0)) return undefined;
    return {
      value: unpacker(packed, this.classes, body),
      storedAt,
      startedAt,
      ttl: ttl === null ? undefined : Math.min(ttl, this.options.ttl),
      tags: this.hasOwnTags && hadOwnTags !== true ? 'unknown' : tags.length > 0 ? tags : undefined,
      mark: mark ?? undefined,
    };
  }

  private read1(key: string, stored: string): ParsedEntry | undefined {
    const body = stored.slice(FORMAT_1_BODY_AT);
    if (!stored.startsWith(`tw1:${hash(key + body).slice(0, 16)}:`)) return undefined;
    const [storedAt, startedAt, value] = JSON.parse(body) as unknown[];
    if (typeof storedAt !== 'number' || typeof startedAt !== 'number') return undefined;
    const tags = this.hasOwnTags ? 'unknown' : undefined;
    return { value: () => decode(value, this.classes), storedAt, startedAt, tags };
  }

  // The checksum covers the key, so an entry copied to another key is foreign there.
  private headOf(key: string, body: string): string {
    const sum = crc32(body, crc32(key, this.seed));
    return `tw2:${HEX[sum >>> 24]}${HEX[(sum >>> 16) & 255]}${HEX[(sum >>> 8) & 255]}${HEX[sum & 255]}`;
  }

  private reportUnstorable(error: unknown): void {
    this.reporter.failed('write', error);
    const isUnsupported = error instanceof UnsupportedValueError;
    const what = isUnsupported ? error.describe('result') : messageOf(error);
    const advice =
      (isUnsupported && error.advice) ||
      ' A store holds data, and instances of the classes in the graph or in "cache.classes".';
    const cause = isUnsupported ? error.what : what;
    this.reporter.warnOnce(
      `unstorable ${cause}`,
      `returns a result without caching it: ${what}.${advice}`,
    );
  }
}

function split(stored: unknown): EntryText | undefined {
  if (typeof stored !== 'string' || !stored.startsWith('tw2:') || stored[HEAD_LENGTH] !== ':') {
    return undefined;
  }
  return new EntryText(stored.slice(0, HEAD_LENGTH), stored.slice(HEAD_LENGTH + 1));
}

function isTags(tags: unknown): tags is Tags {
  return Array.isArray(tags) ? tags.every((tag) => typeof tag === 'string') : tags === 'unknown';
}

function isMark(mark: unknown): mark is Mark {
  if (!Array.isArray(mark)) return typeof mark === 'string';
  return typeof mark[0] === 'string' && typeof mark[1] === 'number';
}
