import { hasRecentLoads } from './loads/load-context.js';

/** Past this many keys the older half is forgotten, and all keys count as changed back then. */
const MOST_KEYS = 10_000;

/** When a key was last changed, as values of `stamp()`. A load that began earlier is out of date. */
interface Change {
  /** Of the latest change that was sent to the store, whatever came of it. */
  attempted: number;
  /** Of the latest change that the store has confirmed. */
  confirmed: number;
}

/**
 * When this process last invalidated, set or refreshed each key of a workflow. A load asks this
 * before it changes an entry, since something newer may have happened while it ran.
 */
export class KeyChanges {
  /** The least recently changed come first. */
  private readonly byKey = new Map<string, Change>();
  private readonly ofAllKeys: Change = { attempted: 0, confirmed: 0 };

  /** With no `keys`, it is a change to all. */
  note(state: keyof Change, keys: readonly string[] | undefined, asOf: number): void {
    // A change matters only to loads that began before it, so with none there is nothing to keep.
    if (!hasRecentLoads()) return this.byKey.clear();
    for (const change of keys?.map((key) => this.touch(key)) ?? [this.ofAllKeys]) {
      change.attempted = Math.max(change.attempted, asOf);
      change[state] = Math.max(change[state], asOf);
    }
    if (this.byKey.size > MOST_KEYS) this.forgetOlderHalf();
  }

  latest(state: keyof Change, key: string): number {
    return Math.max(this.ofAllKeys[state], this.byKey.get(key)?.[state] ?? 0);
  }

  private touch(key: string): Change {
    const change = this.byKey.get(key) ?? { attempted: 0, confirmed: 0 };
    this.byKey.delete(key);
    this.byKey.set(key, change);
    return change;
  }

  private forgetOlderHalf(): void {
    for (const [key, { attempted }] of this.byKey) {
      if (this.byKey.size <= MOST_KEYS / 2) return;
      this.ofAllKeys.attempted = Math.max(this.ofAllKeys.attempted, attempted);
      this.byKey.delete(key);
    }
  }
}
