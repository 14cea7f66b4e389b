import { hash } from '../keys.js';
import { type Entry, stamp, type Tags } from './store.js';

/** How many invalidated tags are remembered. Tagged entries older than all of them are dropped. */
export const REMEMBERED_TAGS = 50_000;
const LONGEST_RUN = 3_600_000;

/** What stands for a tag in the stores: short, and free of whatever its text holds. */
export function tagId(text: string): string {
  return hash(text).slice(0, 16);
}

/** When each tag was last invalidated, as a position that only grows. */
export class TagLog {
  /** The position of the latest invalidation. */
  last = 0;
  /** Invalidations up to here are forgotten, so any tag may have been among them. */
  private forgotten = 0;
  /** Oldest first. */
  private readonly positions = new Map<string, number>();
  private pruneAtSize = 0;

  add(tags: readonly string[], position: number): void {
    for (const tag of tags) {
      this.positions.delete(tag);
      this.positions.set(tag, position);
    }
    this.last = position;
    if (this.positions.size > this.pruneAtSize) this.prune();
  }

  forgetUpTo(position: number): void {
    this.forgotten = Math.max(this.forgotten, position);
    this.last = Math.max(this.last, position);
  }

  /** Whether any of the tags may have been invalidated after that position. */
  hasSince(position: number, tags: Tags | undefined): boolean {
    if (tags === undefined || tags.length === 0 || position >= this.last) return false;
    if (tags === 'unknown' || position < this.forgotten) return true;
    return tags.some((tag) => (this.positions.get(tag) ?? 0) > position);
  }

  // Many at a time, since a Map gets slow at finding its first key when that is deleted each time.
  private prune(): void {
    for (const [tag, position] of this.positions) {
      if (position > this.forgotten && this.positions.size <= REMEMBERED_TAGS) break;
      this.positions.delete(tag);
      this.forgetUpTo(position);
    }
    this.pruneAtSize = 100 + this.positions.size * 1.25;
  }
}

/** The invalidations that this process has made, by `stamp()`. */
export class LocalInvalidations {
  private readonly tags = new TagLog();
  private clearedAt = 0;

  constructor(private readonly ttl: number) {}

  /** Changes with each invalidation of tags. */
  get revision(): number {
    return this.tags.last;
  }

  dropTags(tags: readonly string[]): void {
    const now = stamp();
    this.tags.forgetUpTo(Math.min(this.tags.last, now - this.ttl - LONGEST_RUN));
    this.tags.add(tags, now);
  }

  clear(): void {
    this.clearedAt = stamp();
  }

  /** `since`: a revision at which the entry was still valid. */
  isValid({ startedAt, tags }: Entry, since = 0): boolean {
    return startedAt >= this.clearedAt && !this.tags.hasSince(Math.max(startedAt, since), tags);
  }
}
