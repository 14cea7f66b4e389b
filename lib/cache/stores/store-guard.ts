import type { Cache } from 'cache-manager';
import { closedError, WorkflowError } from '../../model/errors.js';
import { Cancellation, watchSignal } from '../../support/cancellation.js';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import type { Operation, Reporter } from '../reporter.js';
import type { TimeBudget } from './store.js';

const FAILURES_TO_PAUSE = 3;
const FIRST_PAUSE = 1_000;
const LONGEST_PAUSE = 8_000;
const LOG_INTERVAL = 60_000;

/** Every call to a shared store goes through here, since any of them may hang or fail silently. */
export class StoreGuard {
  private readonly breaker: CircuitBreaker;
  private readonly closing = new Cancellation();
  private lastReported: { error: unknown } | undefined = undefined;

  constructor(
    cache: Cache,
    private readonly timeout: number,
    private readonly reporter: Reporter,
  ) {
    this.breaker = new CircuitBreaker(reporter);
    // Keyv swallows most failures, and tells of them only with this event.
    const onError = (error: unknown) => void (this.lastReported = { error });
    for (const tier of cache.stores ?? []) {
      tier.on?.('error', onError);
      this.closing.onAbort(() => tier.off?.('error', onError));
    }
  }

  /** A call after the close would open the connection again. */
  get isClosed(): boolean {
    return this.closing.aborted;
  }

  /**
   * The store's answer, or `undefined` if it fails, is paused, or outlasts the budget.
   * The call itself goes on after the budget has run out.
   */
  tryCall<T>(
    operation: Operation,
    work: () => Promise<T>,
    budget: TimeBudget,
  ): Promise<T | undefined> {
    if (this.isClosed || this.breaker.isPaused) return Promise.resolve(undefined);
    const answer = this.call(operation, work).catch(() => undefined);
    if (budget.remaining <= 0) return Promise.resolve(undefined);

    return new Promise((resolve) => {
      const since = Date.now();
      const { remaining, signal } = budget;
      const end = (outcome: T | undefined, waited: number) => {
        if (isOver) return;
        isOver = true;
        clearTimeout(timer);
        stopWatching?.();
        budget.remaining = remaining - waited;
        resolve(outcome);
      };
      let isOver = false;
      const timer = setTimeout(() => end(undefined, remaining), remaining);
      const stopWatching = signal && watchSignal(signal, () => end(undefined, 0));
      void answer.then((outcome) => end(outcome, Math.abs(Date.now() - since)));
    });
  }

  /** The store's answer, even during a pause. Rejects if it reports a failure or takes too long. */
  async call<T>(operation: Operation, work: () => Promise<T>): Promise<T> {
    this.closing.throwIfAborted();
    const reportedBefore = this.lastReported;
    let timer: NodeJS.Timeout | undefined;
    let stopListening = ignore;
    try {
      const answer = await new Promise<T>((resolve, reject) => {
        timer = setTimeout(() => reject(this.timeoutError()), this.timeout);
        stopListening = this.closing.onAbort(reject);
        work().then(resolve, reject);
      });
      // A read that found nothing proves nothing, since cache-manager turns failures into misses.
      const isMiss = operation === 'read' && [answer].flat().every((one) => one === undefined);
      const mayHaveFailed =
        this.lastReported !== reportedBefore && (isMiss || operation !== 'read');
      if (mayHaveFailed && operation !== 'lease') throw this.lastReported!.error;
      if (!isMiss) this.breaker.succeeded();
      return answer;
    } catch (error) {
      if (!this.isClosed) {
        this.reporter.failed(operation, error);
        this.breaker.failed(error);
      }
      throw error;
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }

  close(): void {
    this.closing.abort(closedError(this.reporter.workflow));
  }

  private timeoutError(): WorkflowError {
    return new WorkflowError('TIMEOUT', `The store did not answer within ${this.timeout} ms.`);
  }
}

/** Pauses calls to a store that keeps failing, and keeps its outage to a few log lines. */
class CircuitBreaker {
  private failures = 0;
  private pause = 0;
  private pausedAt = 0;
  private loggedAt = -Infinity;
  private isOutageLogged = false;

  constructor(private readonly reporter: Reporter) {}

  get isPaused(): boolean {
    return this.pause > 0 && Math.abs(Date.now() - this.pausedAt) < this.pause;
  }

  failed(error: unknown): void {
    if (Date.now() - this.loggedAt >= LOG_INTERVAL) {
      this.loggedAt = Date.now();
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
