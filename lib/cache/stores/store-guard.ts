import { setImmediate } from 'node:timers';
import { closedError, WorkflowError } from '../../model/errors.js';
import { watchSignal } from '../../support/cancellation.js';
import { messageOf } from '../../support/text.js';
import { Throttle } from '../../support/throttle.js';
import type { Operation, Reporter } from '../reporter.js';
import type { TimeBudget } from './store.js';

const FAILURES_TO_PAUSE = 3;
const FIRST_PAUSE = 1_000;
const LONGEST_PAUSE = 8_000;
const LOG_INTERVAL = 60_000;
/** A timer that fires this many milliseconds late was held up by this process. */
const STALL = 20;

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
  private readonly deadlines = new Deadlines();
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

  /** A connection that is opened during a shutdown keeps the process alive. Only a change is worth that. */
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
   * could never be cached. Once one is not answered, the rest are not waited for, and only
   * made if they are `needed` for more than their answers.
   */
  tryPages<Item, T>(
    operation: Operation,
    pages: readonly Item[][],
    work: (page: Item[]) => Promise<T>,
    budget: TimeBudget,
    needed: 'always' | 'for the answer' = 'always',
  ): Promise<(T | undefined)[]> {
    if (pages.length === 1 && budget.remaining > 0 && !budget.signal?.aborted) {
      return this.tryCall(operation, () => work(pages[0]!), budget).then((answer) => [answer]);
    }
    return this.tryInTurn(operation, pages, work, budget, needed);
  }

  private async tryInTurn<Item, T>(
    operation: Operation,
    pages: readonly Item[][],
    work: (page: Item[]) => Promise<T>,
    budget: TimeBudget,
    needed: string,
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

  private get isDisconnected(): boolean {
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

interface SharedTimer {
  readonly setAt: number;
  readonly ms: number;
  readonly handle: NodeJS.Timeout;
  readonly callbacks: Set<() => void>;
}

/** Calls that begin in the same millisecond, and may take as long, share one timer. */
class Deadlines {
  private readonly timers = new Set<SharedTimer>();
  private latest: SharedTimer | undefined = undefined;

  /** Returns how to cancel it, which tells whether that was in time. */
  add(ms: number, callback: () => void): () => boolean {
    const now = Date.now();
    const timer =
      this.latest?.setAt === now && this.latest.ms === ms ? this.latest : this.startTimer(now, ms);
    timer.callbacks.add(callback);
    return () => {
      const isInTime = timer.callbacks.delete(callback);
      if (timer.callbacks.size === 0) this.stop(timer);
      return isInTime;
    };
  }

  expireAll(): void {
    for (const timer of this.timers) this.expire(timer);
  }

  private startTimer(setAt: number, ms: number): SharedTimer {
    const handle = setTimeout(() => {
      // Timers fire before sockets are read, so after a stall the answer may be there already.
      if (Date.now() - setAt > ms + STALL) setImmediate(() => this.expire(timer));
      else this.expire(timer);
    }, ms);
    const timer = { setAt, ms, handle, callbacks: new Set<() => void>() };
    this.timers.add(timer);
    return (this.latest = timer);
  }

  private expire(timer: SharedTimer): void {
    this.stop(timer);
    for (const callback of timer.callbacks) {
      timer.callbacks.delete(callback);
      callback();
    }
  }

  private stop(timer: SharedTimer): void {
    clearTimeout(timer.handle);
    this.timers.delete(timer);
    if (this.latest === timer) this.latest = undefined;
  }
}

/** Pauses calls to a store that keeps failing, and keeps its outage to a few log lines. */
class CircuitBreaker {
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
