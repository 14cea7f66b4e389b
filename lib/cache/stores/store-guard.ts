import { closedError, WorkflowError } from '../../model/errors.js';
import { watchSignal } from '../../support/cancellation.js';
import { messageOf } from '../../support/text.js';
import type { Operation, Reporter } from '../reporter.js';
import { CircuitBreaker, LOG_INTERVAL } from './circuit-breaker.js';
import { SharedTimers } from './shared-timers.js';
import type { TimeBudget } from './store.js';

/** A store's connection, which opens by itself when it is used. */
export interface Connection {
  readonly isOpen: boolean;
  /** It is opened only while one of these allows that. */
  readonly users: Set<{ readonly mayConnect: boolean }>;
  /** Whether the store is up and can be read, and has only refused to change. */
  isRefusedChange(operation: Operation, error: unknown): boolean;
  /** Called after any other failure. */
  recover(): void;
}

/** Every call to a shared store goes through here, since any of them may hang. */
export class StoreGuard {
  private readonly breaker: CircuitBreaker;
  private readonly deadlines = new SharedTimers();
  /** A call after the close would open the connection again. */
  private isClosed = false;
  private isDraining = false;
  private changesInProgress = 0;

  constructor(
    readonly timeout: number,
    private readonly reporter: Reporter,
    private readonly connection: Connection | undefined,
  ) {
    this.breaker = new CircuitBreaker(reporter);
    connection?.users.add(this);
  }

  /**
   * A connection that is opened again during a shutdown keeps the process alive. So only a change,
   * such as an invalidation, may open it then.
   */
  get mayConnect(): boolean {
    return !this.isDraining || this.changesInProgress > 0;
  }

  /**
   * The store's answer, or `undefined` if it fails, is paused, or outlasts the budget. The call
   * itself goes on after the budget has run out.
   */
  tryCall<T>(
    operation: Operation,
    work: () => Promise<T>,
    budget: TimeBudget,
  ): Promise<T | undefined> {
    if (this.isClosed || this.isDisconnected || this.breaker.isPaused)
      return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const { remaining, signal } = budget;
      const since = Date.now();
      let isOver = remaining <= 0;
      const end = (answer: T | undefined, waited = Math.abs(Date.now() - since)) => {
        if (isOver) return;
        isOver = true;
        cancelDeadline?.();
        stopWatching?.();
        budget.remaining = remaining - waited;
        resolve(answer);
      };
      const giveUp = () => end(undefined, remaining);
      const cancelDeadline =
        !isOver && remaining < this.timeout ? this.deadlines.add(remaining, giveUp) : undefined;
      const stopWatching =
        !isOver && signal ? watchSignal(signal, () => end(undefined, 0)) : undefined;
      this.start(operation, work, end, (_, isTimeout) => (isTimeout ? giveUp() : end(undefined)));
      if (isOver) resolve(undefined);
    });
  }

  /**
   * `tryCall` for each page in turn. Only the slowest is charged to the budget, or a large batch
   * could never be cached. Once the budget is used up, the remaining pages are not waited for. Those
   * that are `needed` only 'for the answer' are then not even sent.
   */
  async tryPages<Item, T>(
    operation: Operation,
    pages: readonly Item[][],
    work: (page: Item[]) => Promise<T>,
    budget: TimeBudget,
    needed: 'always' | 'for the answer' = 'always',
  ): Promise<(T | undefined)[]> {
    const { remaining, signal } = budget;
    const answers: (T | undefined)[] = [];
    for (const page of pages) {
      const isWaiting = budget.remaining > 0 && !signal?.aborted;
      const own = { remaining: isWaiting ? remaining : 0, signal };
      const isUseless = !isWaiting && needed !== 'always';
      answers.push(isUseless ? undefined : await this.tryCall(operation, () => work(page), own));
      budget.remaining = Math.min(budget.remaining, own.remaining);
    }
    return answers;
  }

  /** The store's answer, even during a pause. Rejects if it fails or takes too long. */
  call<T>(operation: Operation, work: () => Promise<T>): Promise<T> {
    if (this.isClosed) return Promise.reject(closedError(this.reporter.workflow));
    this.changesInProgress++;
    return new Promise<T>((resolve, reject) =>
      this.start(operation, work, resolve, reject),
    ).finally(() => this.changesInProgress--);
  }

  /** Reports a failure. One that leaves the store readable does not pause the calls to it. */
  failed(operation: Operation, error: unknown): void {
    const { connection, reporter } = this;
    reporter.failed(operation, error);
    if (connection?.isRefusedChange(operation, error)) {
      const what = `still reads its cache store, which refused a write: ${messageOf(error)}`;
      reporter.warnOnce('refused write', what, LOG_INTERVAL);
    } else {
      this.breaker.failed(error);
      connection?.recover();
    }
  }

  drain(): void {
    this.isDraining = true;
  }

  close(): void {
    this.isClosed = true;
    this.connection?.users.delete(this);
    this.deadlines.expireAll();
  }

  /** The app has closed the connection during its shutdown. */
  get isDisconnected(): boolean {
    return !this.mayConnect && this.connection?.isOpen === false;
  }

  private start<T>(
    operation: Operation,
    work: () => Promise<T>,
    onAnswer: (answer: T) => void,
    onFailure: (error: unknown, isTimeout: boolean) => void,
  ): void {
    const fail = (error: unknown, isTimeout: boolean) => {
      if (this.isClosed || this.isDisconnected) {
        return onFailure(closedError(this.reporter.workflow), false);
      }
      this.failed(operation, error);
      onFailure(error, isTimeout);
    };
    const cancelDeadline = this.deadlines.add(this.timeout, () => {
      const message = `The store did not answer within ${this.timeout} ms.`;
      fail(new WorkflowError('TIMEOUT', message), true);
    });
    const failInTime = (error: unknown) => void (cancelDeadline() && fail(error, false));
    const succeedInTime = (answer: T) => {
      if (!cancelDeadline()) return;
      // A read that found nothing proves nothing, since cache-manager turns failures into misses.
      if (operation !== 'read' || (answer as unknown[]).some(Boolean)) this.breaker.succeeded();
      onAnswer(answer);
    };
    try {
      work().then(succeedInTime, failInTime);
    } catch (error) {
      failInTime(error);
    }
  }
}

export function pagesOf<T>(items: readonly T[], size: number): T[][] {
  const pages: T[][] = [];
  for (let from = 0; from < items.length; from += size) pages.push(items.slice(from, from + size));
  return pages;
}
