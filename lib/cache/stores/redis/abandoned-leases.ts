import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { inCleanContext } from '../../../support/clean-context.js';
import type { Lease } from '../store.js';

const RETRY_INTERVAL = 250;

/**
 * Leases that Redis may still hold for this process, though no run needs them. They would keep every
 * replica waiting, so they are given back as soon as Redis accepts that.
 */
export class AbandonedLeases {
  /** In the groups in which they are sent. A group that is being sent is not here. */
  private readonly waiting = new Set<{ leases: readonly Lease[]; expiresAt: number }>();
  private timer: NodeJS.Timeout | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly duration: number,
    private readonly release: (leases: readonly Lease[]) => Promise<unknown>,
  ) {}

  add(leases: readonly Lease[]): void {
    this.send({ leases, expiresAt: performance.now() + this.duration });
  }

  retry(): void {
    if (this.waiting.size === 0) return;
    const groups = [...this.waiting].filter(({ expiresAt }) => expiresAt > performance.now());
    this.forgetAll();
    for (const group of groups) this.send(group);
  }

  close(): void {
    this.isClosed = true;
    this.retry();
  }

  private send(group: { leases: readonly Lease[]; expiresAt: number }): void {
    this.release(group.leases).catch(() => {
      if (this.isClosed) return;
      this.waiting.add(group);
      this.timer ??= inCleanContext(() => setInterval(() => this.retry(), RETRY_INTERVAL).unref());
    });
  }

  private forgetAll(): void {
    this.waiting.clear();
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
