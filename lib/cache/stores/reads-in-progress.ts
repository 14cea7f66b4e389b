export interface Read<Change> {
  readonly keys: readonly string[];
  /** By key: what has happened to it since the read began. */
  changes: Map<string, Change> | undefined;
}

/** Lets a read learn of what has overtaken it. */
export class ReadsInProgress<Change> {
  private readonly byKey = new Map<string, Set<Read<Change>>>();

  begin(keys: readonly string[]): Read<Change> {
    const read = { keys, changes: undefined };
    for (const key of keys) {
      const reads = this.byKey.get(key);
      if (reads) reads.add(read);
      else this.byKey.set(key, new Set<Read<Change>>().add(read));
    }
    return read;
  }

  end(read: Read<Change>): void {
    for (const key of read.keys) {
      const reads = this.byKey.get(key);
      if (reads?.delete(read) && reads.size === 0) this.byKey.delete(key);
    }
  }

  notify(key: string, change: Change): void {
    for (const read of this.byKey.get(key) ?? []) (read.changes ??= new Map()).set(key, change);
  }

  notifyAll(change: Change): void {
    for (const key of this.byKey.keys()) this.notify(key, change);
  }
}
