/** Tells a read, when it ends, which of its keys were changed while it was under way. */
export class ReadsInProgress<Change> {
  private turn = 0;
  /** The turns at which they began, oldest first. */
  private readonly reads = new Set<number>();
  /** The latest of each key, oldest first. */
  private readonly changes = new Map<string, { turn: number; change: Change }>();
  private changeOfAll: { turn: number; change: Change } | undefined = undefined;
  private pruneAtSize = 0;

  begin(): number {
    this.reads.add(++this.turn);
    return this.turn;
  }

  /** Gives, for each key, its latest change since the read began. `undefined` if none has one. */
  end(read: number, keys: readonly string[]): (Change | undefined)[] | undefined {
    this.reads.delete(read);
    if (this.changeOfAll && this.changeOfAll.turn >= read)
      return keys.map(() => this.changeOfAll!.change);
    if (this.changes.size === 0) return undefined;
    const changes = keys.map((key) => {
      const latest = this.changes.get(key);
      return latest && latest.turn >= read ? latest.change : undefined;
    });
    if (this.reads.size === 0 || this.changes.size > this.pruneAtSize) this.prune();
    return changes.some(Boolean) ? changes : undefined;
  }

  notify(key: string, change: Change): void {
    if (this.reads.size === 0) return;
    this.changes.delete(key);
    this.changes.set(key, { turn: this.turn, change });
  }

  notifyAll(change: Change): void {
    this.changeOfAll = { turn: this.turn, change };
  }

  private prune(): void {
    const [oldest = Infinity] = this.reads;
    for (const [key, { turn }] of this.changes) {
      if (turn >= oldest) break;
      this.changes.delete(key);
    }
    this.pruneAtSize = 100 + 2 * this.changes.size;
  }
}
