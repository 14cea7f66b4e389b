import { types } from 'node:util';
import { decode, define } from '../../codec/decode.js';
import { encode, type Encoded } from '../../codec/encode.js';
import type { KnownClasses } from '../../codec/known-classes.js';
import { hasPrivateState } from '../../codec/shape.js';
import { addCodecFor, UnsupportedValueError } from '../../codec/unsupported-value.js';
import { wasRejectedWith } from '../../run/sources/rejection.js';
import type { Class } from '../../support/classes.js';
import { listed } from '../../support/text.js';
import { baseNameOf, classesOf, newBase } from './error-classes.js';
import { type Failure, failureOf, isFailure, MAX_CAUSES, propertyOf } from './failure.js';

type Property = [name: string, value: Encoded, isEnumerable: boolean];

/**
 * An error that is data: a `settled` reason, or part of a result. Earlier releases read it as the
 * `Failure` that they would have written themselves. A plain `Error` has none of the additions.
 */
export interface StoredError extends Failure {
  /** The whole of it, if it has a codec or is no error, such as a thrown string. */
  readonly value?: Encoded;
  /** The user's classes that it is an instance of, the nearest first. */
  readonly classes?: readonly string[];
  /** Its nearest class of the platform, Nest or this library, unless that is `Error`. */
  readonly base?: string;
  /** The name and the data of the codec of a class that it extends. */
  readonly coded?: readonly [codec: string, data: Encoded];
  readonly properties?: readonly Property[];
}

/** An `HttpException` gets these from the `http` of its `Failure`. */
const HTTP_PROPERTIES = ['response', 'status', 'options', 'errorCode'];

/** Stores errors and revives them. Any error can be stored: what it loses is logged. */
export class StoredErrors {
  /** The errors that are being written, each inside the one before. */
  private readonly unfinished: unknown[] = [];

  constructor(
    private readonly classes: KnownClasses,
    /** `loss` completes "An error of this class …". */
    private readonly reportLoss: (className: string, loss: string) => void,
  ) {}

  /** Encodes a value that may hold errors. Throws `UnsupportedValueError`. */
  encode(value: unknown): Encoded {
    return encode(value, this.classes, { errorText: (item) => this.textOf(item) });
  }

  decode(encoded: unknown): unknown {
    return decode(encoded, this.classes, { errorFrom: (text) => this.read(JSON.parse(text)) });
  }

  write(thrown: unknown): StoredError {
    const failure = failureOf(thrown);
    this.unfinished.push(thrown);
    try {
      const isWhole = !isError(thrown) || this.classes.codecs.of(thrown) !== undefined;
      const value = isWhole ? this.tryToEncode(thrown) : undefined;
      if (value !== undefined) return { ...failure, value };
      return typeof thrown === 'object' ? this.inParts(thrown!, failure) : failure;
    } finally {
      this.unfinished.pop();
    }
  }

  /** Throws for a record that is malformed. */
  read(record: unknown): unknown {
    if (!isFailure(record)) throw new Error('A stored record is malformed.');
    const stored: StoredError = record;
    if (stored.value !== undefined) return this.decode(stored.value);
    const error = this.instanceFor(stored);
    const { name, message, code, cause } = stored;
    if (stored.base !== 'Object') {
      if (propertyOf(error, 'name') !== name) define(error, 'name', name);
      if (propertyOf(error, 'message') !== message) define(error, 'message', message, false);
    }
    if (code !== undefined && propertyOf(error, 'code') !== code) define(error, 'code', code);
    if (cause !== undefined) {
      define(error, 'cause', typeof cause === 'object' ? this.read(cause) : cause, false);
    }
    for (const [key, value, isEnumerable] of stored.properties ?? []) {
      define(error, key, this.decode(value), isEnumerable);
    }
    return error;
  }

  /** The text for an object that is stored as an error. Any other is left to the encoder. */
  private textOf(item: object): string | undefined {
    const isUnfinished = () => this.unfinished.includes(item);
    if (isError(item)) {
      if (isUnfinished() && this.classes.codecs.of(item)) return undefined;
      if (isUnfinished() || this.unfinished.length > MAX_CAUSES) {
        throw new UnsupportedValueError('an error inside itself, or inside too many others');
      }
    } else if (!wasRejectedWith(item) || isUnfinished()) {
      return undefined;
    }
    const stored = this.write(item);
    // What can be stored whole is an ordinary value, which earlier releases can read too.
    return stored.value === undefined ? JSON.stringify(stored) : undefined;
  }

  private inParts(error: object, failure: Failure): StoredError {
    const all = classesOf(error);
    const baseIndex = all.findIndex((type) => baseNameOf(type) !== undefined);
    const base = baseIndex < 0 ? 'Object' : baseNameOf(all[baseIndex]!)!;
    const own = all.slice(0, Math.max(baseIndex, 0));
    const known = own.filter((type) => this.classes.isListed(type));
    const coded = this.codedAs(error, own, known[0]);
    const { properties, dropped } = this.propertiesOf(error, failure, known.length > 0);

    const loss = this.lossOf(own, coded?.[0] ?? known[0]?.name ?? base, dropped);
    if (loss) this.reportLoss(all[0]?.name || '(anonymous)', loss);
    return {
      ...failure,
      cause: this.causeOf(error, failure),
      ...(coded && { coded }),
      ...(known.length > 0 && { classes: known.map(({ name }) => name) }),
      ...(base !== 'Error' && { base }),
      ...(properties.length > 0 && { properties }),
    };
  }

  /** `own` has the user's classes of an error, and `kept` names the class that it will have. */
  private lossOf(own: readonly Class[], kept: string, dropped: readonly string[]) {
    const [type] = own;
    const without = dropped.length > 0 ? ` without ${listed(dropped.map(quoted))}` : '';
    if (!type) {
      return without && `comes back${without}. Throw a class that is in the queue's "classes".`;
    }
    const codec = this.classes.codecs.ofClass(type);
    if (codec) return `comes back as ${kept}. The codec "${codec.name}" could not store it.`;
    if (!this.classes.isListed(type)) {
      const fix = `List it in the queue's "classes", where no other class may have its name.`;
      return `comes back as ${kept}${without}. ${fix}`;
    }
    const lost = own.some(hasPrivateState) ? ' without its #private state' : without;
    return lost && `comes back${lost}. ${addCodecFor(type.name)}`;
  }

  /** For an error that extends a class with a codec, if no listed class is nearer. */
  private codedAs(error: object, own: readonly Class[], nearestListed: Class | undefined) {
    for (const type of own) {
      const codec = this.classes.codecs.ofClass(type);
      if (!codec && type === nearestListed) break;
      const data = codec && orUndefined(() => this.encode(codec.encode(error)));
      if (data !== undefined) return [codec!.name, data] as const;
    }
    return undefined;
  }

  /**
   * Only an error of a listed class keeps the objects that it holds. Those of a library's error are
   * often a whole request, with its credentials.
   */
  private propertiesOf(error: object, failure: Failure, keepsObjects: boolean) {
    const properties: Property[] = [];
    const dropped: string[] = [];
    // A `Failure` has the name in place of an empty message.
    if (propertyOf(error, 'message') === '') properties.push(['message', '', false]);
    for (const name of Object.getOwnPropertyNames(error)) {
      if (name === 'stack' || name === 'cause') continue;
      if (failure.http && HTTP_PROPERTIES.includes(name)) continue;
      const value = propertyOf(error, name);
      const isInFailure = name === 'name' || name === 'message' || name === 'code';
      if (isInFailure && isError(error) && value === failure[name]) continue;
      const isEnumerable = Object.prototype.propertyIsEnumerable.call(error, name);
      const isAggregated = name === 'errors' && !isEnumerable;
      const mayKeep = keepsObjects || isAggregated || Object(value) !== value;
      const encoded = mayKeep ? this.tryToEncode(value) : undefined;
      if (encoded !== undefined) properties.push([name, encoded, isEnumerable]);
      else if (isEnumerable && typeof value !== 'function') dropped.push(name);
    }
    return { properties, dropped };
  }

  private causeOf(error: object, { cause }: Failure): Failure['cause'] {
    if (typeof cause !== 'object') return cause;
    const thrown = propertyOf(error, 'cause');
    const isTooDeep = this.unfinished.length > MAX_CAUSES || this.unfinished.includes(thrown);
    return isTooDeep ? undefined : this.write(thrown);
  }

  private instanceFor(stored: StoredError): object {
    const { coded, classes = [], base = inferredBaseOf(stored) } = stored;
    if (coded) return this.decode(['Codec', ...coded]) as object;
    const error = newBase(base, stored);
    const type = classes.map((name) => this.classes.listedAs(name)).find(Boolean);
    if (classes.length > 0 && type?.name !== classes[0]) {
      const fix = 'Give every process on the queue the same "classes".';
      this.reportLoss(classes[0]!, `comes back as ${type?.name ?? base}. ${fix}`);
    }
    return type ? (Object.setPrototypeOf(error, type.prototype as object) as object) : error;
  }

  private tryToEncode(value: unknown): Encoded | undefined {
    return orUndefined(() => this.encode(value));
  }
}

function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value) || value instanceof DOMException;
}

/** For a record of an earlier release, which told its own classes by their `name`. */
function inferredBaseOf({ name, http }: Failure): string {
  return http || name === 'WorkflowError' ? name : 'Error';
}

const quoted = (name: string) => JSON.stringify(name.slice(0, 40));

/** An error may hold anything, and what cannot be stored of it must not fail its job. */
function orUndefined<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
