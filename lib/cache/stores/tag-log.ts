import { hash } from '../keys.js';
import type { Tags } from './entry.js';

/** How many invalidated tags are remembered. Tagged entries older than all of them are dropped. */
export const REMEMBERED_TAGS = 50_000;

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

  /** Adding the same invalidation twice is harmless, so several connections can fill one log. */
  add(tags: readonly string[], position: number): void {
    for (const tag of tags) {
      if (position <= (this.positions.get(tag) ?? this.forgotten)) continue;
      this.positions.delete(tag);
      this.positions.set(tag, position);
    }
    this.last = Math.max(this.last, position);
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

  // Prunes in bulk, because a Map gets slow at finding its first key if each call deletes that key.
  private prune(): void {
    for (const [tag, position] of this.positions) {
      if (position > this.forgotten && this.positions.size <= REMEMBERED_TAGS) break;
      this.positions.delete(tag);
      this.forgetUpTo(position);
    }
    this.pruneAtSize = 100 + this.positions.size * 1.25;
  }
}
