/** A topic may come from users' data, so the oldest is forgotten past this many. */
const MOST_TOPICS = 1_000;

/** Keeps a log line that could come with every call from flooding the log. */
export class Throttle {
  private readonly lastAllowed = new Map<unknown, number>();

  /** Whether to log about `topic` now: the first time, and again after each `interval` ms. */
  allows(topic: unknown, interval = Infinity): boolean {
    const { lastAllowed } = this;
    const now = Date.now();
    const last = lastAllowed.get(topic);
    // The distance is absolute, so that a clock that is set back does not silence the log.
    if (last !== undefined && Math.abs(now - last) < interval) return false;
    lastAllowed.set(topic, now);
    if (lastAllowed.size > MOST_TOPICS) lastAllowed.delete(lastAllowed.keys().next().value);
    return true;
  }
}
