import { inCleanContext } from '../../support/clean-context.js';
import type { UnstoredRun } from './store.js';

const RETRY_AFTER = 250;
const KEYS_PER_RETRY = 250;

interface Debt {
  /** An entry whose run began before this `stamp()` is to be deleted. */
  readonly validFrom: number;
  /** By then that entry has expired by itself. */
  readonly expiresAt: number;
}

/**
 * Entries that a refresh has outdated, and that the store has not yet confirmed as deleted. Other
 * replicas would serve them, so the delete is repeated until the store accepts it.
 */
export class OwedDeletes {
  private readonly byKey = new Map<string, Debt>();
  /** Set from a failure until the retry that follows it has ended. */
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly ttl: number,
    private readonly remove: (keys: string[], sparesLeases: boolean) => Promise<void>,
  ) {}

  get isEmpty(): boolean {
    return this.byKey.size === 0;
  }

  validFrom(key: string): number {
    return this.byKey.get(key)?.validFrom ?? 0;
  }

  /** Makes the first attempt, and gives whether that has worked. */
  async add({ keys, startedAt, hadLeases }: UnstoredRun): Promise<boolean> {
    const expiresAt = Date.now() + this.ttl;
    const debts = new Map<string, Debt>();
    for (const key of keys) {
      const debt = { validFrom: Math.max(startedAt, this.validFrom(key)), expiresAt };
      debts.set(key, debt);
      this.byKey.set(key, debt);
    }
    const isDeleted = await this.attempt(debts, hadLeases);
    if (!isDeleted) this.retryAfter(RETRY_AFTER);
    return isDeleted;
  }

  close(): void {
    clearTimeout(this.timer);
    this.byKey.clear();
  }

  private async attempt(debts: ReadonlyMap<string, Debt>, sparesLeases: boolean): Promise<boolean> {
    try {
      await this.remove([...debts.keys()], sparesLeases);
    } catch {
      return false;
    }
    // A later refresh of the same key needs a delete of its own.
    for (const [key, debt] of debts) if (this.byKey.get(key) === debt) this.byKey.delete(key);
    return true;
  }

  private retryAfter(ms: number): void {
    if (this.isEmpty) return;
    this.timer ??= inCleanContext(() => setTimeout(() => void this.retry(), ms).unref());
  }

  private async retry(): Promise<void> {
    const due = new Map<string, Debt>();
    for (const [key, debt] of this.byKey) {
      if (debt.expiresAt < Date.now()) this.byKey.delete(key);
      else if (due.set(key, debt).size === KEYS_PER_RETRY) break;
    }
    // Some of these refreshes may have had no lease, so an older run could still hold it.
    const isDeleted = due.size === 0 || (await this.attempt(due, false));
    this.timer = undefined;
    this.retryAfter(isDeleted ? 0 : RETRY_AFTER);
  }
}
