import { setImmediate } from 'node:timers';

/** A timer that fires this many milliseconds late was held up by this process. */
const STALL = 20;

interface SharedTimer {
  readonly setAt: number;
  readonly ms: number;
  readonly handle: NodeJS.Timeout;
  readonly callbacks: Set<() => void>;
}

/** Calls that begin in the same millisecond, and may take as long, share one timer. */
export class SharedTimers {
  private readonly timers = new Set<SharedTimer>();
  private latest: SharedTimer | undefined = undefined;

  /** Returns a function that cancels the callback, and gives `false` if it was already called. */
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
