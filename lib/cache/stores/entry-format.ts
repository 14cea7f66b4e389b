import { decode } from '../../codec/decode.js';
import { encode } from '../../codec/encode.js';
import type { KnownClasses } from '../../codec/known-classes.js';
import { UnsupportedValueError } from '../../codec/unsupported-value.js';
import { boundedMap } from '../../support/bounded-map.js';
import { messageOf } from '../../support/text.js';
import { hash } from '../keys.js';
import type { Reporter } from '../reporter.js';
import type { Entry } from './store.js';

const VERSION = 'tw1';
const CHECKSUM_LENGTH = 16;
const BODY_AT = `${VERSION}::`.length + CHECKSUM_LENGTH;

/** An entry as one string, `tw1:<checksum>:<JSON>`, which any store gives back unchanged. */
export class EntryFormat {
  private readonly reported = boundedMap<number>(100);

  constructor(
    private readonly classes: KnownClasses,
    private readonly reporter: Reporter,
  ) {}

  /** `undefined` for a result that would not come back the same. */
  write(key: string, { storedAt, startedAt, value }: Entry): string | undefined {
    try {
      return withChecksum(key, JSON.stringify([storedAt, startedAt, encode(value, this.classes)]));
    } catch (error) {
      this.reportOnce(error);
      return undefined;
    }
  }

  /** `undefined` for anything damaged, foreign or unknown. */
  read(key: string, stored: unknown): Entry | undefined {
    if (typeof stored !== 'string') return undefined;
    const body = stored.slice(BODY_AT);
    if (stored !== withChecksum(key, body)) return undefined;
    try {
      const [storedAt, startedAt, value] = JSON.parse(body) as unknown[];
      if (typeof storedAt !== 'number' || typeof startedAt !== 'number') return undefined;
      return { storedAt, startedAt, value: decode(value, this.classes) };
    } catch {
      return undefined;
    }
  }

  private reportOnce(error: unknown): void {
    const isUnsupported = error instanceof UnsupportedValueError;
    const cause = isUnsupported ? error.what : messageOf(error);
    this.reporter.failed('write', error);
    if (this.reported.has(cause)) return;
    this.reported.set(cause, 1);
    this.reporter.warn(
      `returns a result without caching it: ${isUnsupported ? error.describe('result') : cause}. ` +
        'A store holds data, and instances of the classes in the graph or in "cache.classes".',
    );
  }
}

// The checksum covers the key, so an entry copied to another key is foreign there.
function withChecksum(key: string, body: string): string {
  return `${VERSION}:${hash(key + body).slice(0, CHECKSUM_LENGTH)}:${body}`;
}
