import { types } from 'node:util';
import { singleUsePartOf } from '../codec/single-use.js';
import type { CacheOptions } from '../model/cache-options.js';
import { WorkflowError } from '../model/errors.js';
import { ignore } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import { type Copies, UNCOPYABLE } from './copies.js';
import type { Reporter } from './reporter.js';
import type { Tags } from './stores/store.js';
import { tagId } from './stores/tag-log.js';
import { faultOfTags, kindOf, TagSet } from './tags.js';

/** A result, with how long it is kept and what drops it. */
export interface Retained {
  readonly value: unknown;
  /** `undefined`: the workflow's `ttl`. 0: it is not stored. */
  readonly ttl: number | undefined;
  readonly tags: Tags | undefined;
  /** No second caller may get it: it is a stream or the like, or `copy` cannot copy it. */
  readonly isSingleUse: boolean;
  /** The value is an `Error` that a batch gave for this key. */
  readonly isKeyError?: boolean;
}

const UNUSABLE = Symbol('unusable');

/**
 * Decides whether and how a result is kept, by `tags`, `ttlOf` and `copy`. If one of those fails,
 * the result still reaches its caller, but is not stored.
 */
export class Retention {
  constructor(
    private readonly options: CacheOptions,
    private readonly copies: Copies | undefined,
    private readonly reporter: Reporter,
  ) {}

  get hasTags(): boolean {
    return this.options.tags !== undefined;
  }

  /** `risen` are the tags of the cached results that its run read. */
  of(item: unknown, value: unknown, risen?: Tags): Retained {
    const own = this.tagsOf(item, value);
    const tags = own && risen ? new TagSet().add(own).add(risen).tags : (own ?? risen);
    if (this.isKeyError(value)) {
      return { value, ttl: 0, tags, isSingleUse: false, isKeyError: true };
    }
    const shared = this.toShare(value);
    if (shared === UNCOPYABLE) return { value, ttl: 0, tags, isSingleUse: true };
    const ttl = own === 'unknown' ? 0 : this.ttlOf(item, value);
    return { value: shared, ttl, tags, isSingleUse: false };
  }

  /** `'unknown'` if `cache.tags` fails, and for a key's `Error`, which is never passed to it. */
  tagsOf(item: unknown, value: unknown): Tags | undefined {
    if (!this.hasTags) return undefined;
    if (this.isKeyError(value)) return 'unknown';
    const tags = this.call('tags', item, value, faultOfTags);
    return tags === UNUSABLE ? 'unknown' : [...new Set(tags as string[])].map(tagId);
  }

  /** The value that callers may share or copy, or `UNCOPYABLE` if it is for one caller only. */
  private toShare(value: unknown): unknown {
    if (this.isSingleUse(value)) return UNCOPYABLE;
    return this.copies ? this.copies.of(value) : value;
  }

  private ttlOf(item: unknown, value: unknown): number | undefined {
    if (!this.options.ttlOf) return undefined;
    const ttl = this.call('ttlOf', item, value, faultOfTtl);
    return ttl === UNUSABLE ? 0 : Math.min(ttl as number, this.options.ttl);
  }

  private isKeyError(value: unknown): boolean {
    // `instanceof` misses an error of another realm, and `isNativeError` one of an ES5 subclass.
    return Boolean(this.options.batch) && (value instanceof Error || types.isNativeError(value));
  }

  private isSingleUse(value: unknown): boolean {
    const part = singleUsePartOf(value, 'result');
    if (part === undefined) return false;
    this.reporter.warnOnce(
      'single use',
      `gives each caller a run of its own, and stores nothing: ${part}, which can be used only ` +
        'once. Return its contents, such as a Buffer or an array, to have them cached.',
    );
    return true;
  }

  private call(
    name: 'tags' | 'ttlOf',
    item: unknown,
    value: unknown,
    faultOf: (answer: unknown) => string | undefined,
  ): unknown {
    let error: WorkflowError;
    try {
      const answer: unknown = this.options[name]!(item, value);
      const fault = faultOf(answer);
      if (fault === undefined) return answer;
      if (answer instanceof Promise) answer.catch(ignore);
      error = new WorkflowError('INVALID_RESULT', `"cache.${name}" gave ${fault}.`);
    } catch (cause) {
      const message = `"cache.${name}" failed: ${messageOf(cause)}`;
      error = new WorkflowError('INVALID_RESULT', message, { cause });
    }
    this.reporter.failed('write', error);
    this.reporter.warnOnce(name, `returns a result without caching it: ${error.message}`, 60_000);
    return UNUSABLE;
  }
}

function faultOfTtl(ttl: unknown): string | undefined {
  if (typeof ttl === 'number' && ttl >= 0) return undefined;
  const found = typeof ttl === 'number' ? String(ttl) : kindOf(ttl);
  return `${found} in place of a number of milliseconds, 0 or more`;
}
