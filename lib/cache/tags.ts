import { count, nameOf } from '../support/text.js';
import type { Tags } from './stores/store.js';

/** Of one result, with those that rose to it, and of one call of `invalidateTags`. */
const MOST_TAGS = 2_000;
const LONGEST_TAG = 1_024;

/** Completes "… was given" or "… gave", or is `undefined` for a good list of tags. */
export function faultOfTags(tags: unknown): string | undefined {
  if (!Array.isArray(tags)) {
    return `${tags instanceof Promise ? 'a promise' : kindOf(tags)} in place of an array of strings`;
  }
  if (tags.length > MOST_TAGS) return `${tags.length} tags, and the limit is ${MOST_TAGS}`;
  for (const tag of tags as unknown[]) {
    if (typeof tag !== 'string') return `${kindOf(tag)} as a tag, which must be a string`;
    if (tag.length > LONGEST_TAG) {
      return `a tag of ${count(tag.length, 'character')}, and the limit is ${LONGEST_TAG}`;
    }
  }
  return undefined;
}

/** Names a value for a message, without showing it. */
export function kindOf(value: unknown): string {
  return value === undefined || typeof value === 'object' ? nameOf(value) : `a ${typeof value}`;
}

/** Collects tags. Too many become `'unknown'`, which any tag drops. */
export class TagSet {
  private ids: Set<string> | 'unknown' = new Set();

  add(tags: Tags | undefined): this {
    if (tags === undefined || this.ids === 'unknown') return this;
    if (tags !== 'unknown') for (const id of tags) this.ids.add(id);
    if (tags === 'unknown' || this.ids.size > MOST_TAGS) this.ids = 'unknown';
    return this;
  }

  /** `undefined` for none. */
  get tags(): Tags | undefined {
    if (this.ids === 'unknown') return this.ids;
    return this.ids.size > 0 ? [...this.ids] : undefined;
  }
}
