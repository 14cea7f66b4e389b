import { messageOf } from '../../support/text.js';
import { Throttle } from '../../support/throttle.js';
import type { Reporter } from '../reporter.js';

const FAILURES_TO_PAUSE = 3;
const FIRST_PAUSE = 1_000;
const LONGEST_PAUSE = 8_000;
export const LOG_INTERVAL = 60_000;

/** Pauses calls to a store that keeps failing, and keeps its outage to a few log lines. */
export class CircuitBreaker {
  private failures = 0;
  private pause = 0;
  private pausedAt = 0;
  private readonly throttle = new Throttle();
  private isOutageLogged = false;

  constructor(private readonly reporter: Reporter) {}

  get isPaused(): boolean {
    return this.pause > 0 && Math.abs(Date.now() - this.pausedAt) < this.pause;
  }

  failed(error: unknown): void {
    if (this.throttle.allows('outage', LOG_INTERVAL)) {
      this.isOutageLogged = true;
      this.reporter.warn(`goes on without its cache store, which failed: ${messageOf(error)}`);
    }
    // Calls that were already under way do not make the pause longer.
    if (++this.failures < FAILURES_TO_PAUSE || this.isPaused) return;
    this.pause = Math.min(this.pause * 2 || FIRST_PAUSE, LONGEST_PAUSE);
    this.pausedAt = Date.now();
  }

  succeeded(): void {
    this.failures = this.pause = 0;
    if (this.isOutageLogged) this.reporter.note('has its cache store back.');
    this.isOutageLogged = false;
  }
}
