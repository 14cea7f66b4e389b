import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { inCleanContext } from '../../../support/clean-context.js';
import type { Lease } from '../store.js';
import { pagesOf } from '../store-guard.js';
import { isNotAllowed } from './replies.js';

const RETRY_AFTER = 250;
const LEASES_PER_CALL = 250;

interface Abandoned extends Lease {
  /** By then it has run out, and needs no more attempts. */
  readonly expiresAt: number;
}

/**
 * Leases that Redis may still hold for this process, though no run needs them. They would keep every
 * replica waiting, so they are given back as soon as Redis accepts that.
 */
export class AbandonedLeases {
  /** By key: those whose last attempt has failed. */
  private readonly failed = new Map<string, Abandoned[]>();
  private timer: NodeJS.Timeout | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly duration: number,
    private readonly release: (leases: readonly Lease[]) => Promise<unknown>,
  ) {}

  add(leases: readonly Lease[]): void {
    const expiresAt = performance.now() + this.duration;
    this.send(leases.map((lease) => ({ ...lease, expiresAt })));
  }

  /** Tries again now for these keys, or for all. */
  retry(keys: Iterable<string> = this.failed.keys()): void {
    if (this.failed.size === 0) return;
    const now = performance.now();
    const due: Abandoned[] = [];
    for (const key of keys) {
      for (const lease of this.failed.get(key) ?? []) if (lease.expiresAt > now) due.push(lease);
      this.failed.delete(key);
    }
    this.send(due);
  }

  /** Makes one last attempt. */
  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    this.retry();
  }

  private send(leases: readonly Abandoned[]): void {
    for (const page of pagesOf(leases, LEASES_PER_CALL)) {
      this.release(page).catch((error: unknown) => {
        // A user who may not give a lease back could not take it either.
        if (!this.isClosed && !isNotAllowed(error)) this.retryLater(page);
      });
    }
  }

  private retryLater(leases: readonly Abandoned[]): void {
    const { failed } = this;
    for (const lease of leases) failed.set(lease.key, [...(failed.get(lease.key) ?? []), lease]);
    const retryAll = () => {
      this.timer = undefined;
      this.retry();
    };
    this.timer ??= inCleanContext(() => setTimeout(retryAll, RETRY_AFTER).unref());
  }
}
