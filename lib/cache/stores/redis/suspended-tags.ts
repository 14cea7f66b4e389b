import { performance } from 'node:perf_hooks';
import type { Phase, Tags } from '../store.js';

/** The replica that has suspended some tags may crash before it resumes them. */
const LONGEST_SUSPENSION = 60_000;

/** The tags whose invalidation has reached this Redis, but perhaps not yet the app's other stores. */
export class SuspendedTags {
  /** By the id of the invalidation, oldest first. */
  private readonly suspensions = new Map<string, { tags: readonly string[]; endsAt: number }>();
  /** By tag: how many of those have it. */
  private readonly counts = new Map<string, number>();

  apply({ id, does }: Phase, tags: readonly string[]): void {
    this.resume(id);
    if (does === 'resume') return;
    this.suspensions.set(id, { tags, endsAt: performance.now() + LONGEST_SUSPENSION });
    for (const tag of tags) this.counts.set(tag, (this.counts.get(tag) ?? 0) + 1);
  }

  hasAnyOf(tags: Tags | undefined): boolean {
    if (this.suspensions.size === 0 || tags === undefined) return false;
    for (const [id, { endsAt }] of this.suspensions) {
      if (endsAt > performance.now()) break;
      this.resume(id);
    }
    return tags === 'unknown' ? this.counts.size > 0 : tags.some((tag) => this.counts.has(tag));
  }

  private resume(id: string): void {
    for (const tag of this.suspensions.get(id)?.tags ?? []) {
      const others = this.counts.get(tag)! - 1;
      if (others > 0) this.counts.set(tag, others);
      else this.counts.delete(tag);
    }
    this.suspensions.delete(id);
  }
}
