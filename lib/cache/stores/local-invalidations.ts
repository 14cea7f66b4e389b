import { type Entry, stamp } from './entry.js';
import { TagLog } from './tag-log.js';

/** An invalidation is remembered for this much longer than the ttl, for runs still in progress. */
const LONGEST_RUN = 3_600_000;

/** The tags that were invalidated in one set of stores, which is usually all those of an app. */
interface SharedLog {
  readonly tags: TagLog;
  readonly storeCount: number;
  /** For how many milliseconds an invalidation can matter to any of those stores. */
  readonly lifetime: number;
}

/** The invalidations that this process has made in one store, timed by `stamp()`. */
export class LocalInvalidations {
  /** Changes with each invalidation of tags. */
  revision = 0;
  /** One for each set of stores that this one was invalidated with. A lazy module changes the set. */
  private logs: SharedLog[] = [];
  private clearedAt = 0;

  constructor(private readonly ttl: number) {}

  /** Writes the tags down once, however many stores there are. */
  static dropTags(stores: ReadonlySet<LocalInvalidations>, tags: readonly string[]): void {
    const now = stamp();
    const log = LocalInvalidations.logOf([...stores], now);
    log.tags.forgetUpTo(Math.min(log.tags.last, now - log.lifetime));
    log.tags.add(tags, now);
    for (const store of stores) store.revision = now;
  }

  clear(): void {
    this.clearedAt = stamp();
  }

  /** `since` is a revision at which the entry was still valid. */
  isValid({ startedAt, tags }: Entry, since = 0): boolean {
    if (startedAt < this.clearedAt) return false;
    const validAt = Math.max(startedAt, since);
    return tags === undefined || !this.logs.some((log) => log.tags.hasSince(validAt, tags));
  }

  /** The log of exactly these stores, so that no other store loses an entry by it. */
  private static logOf(stores: readonly LocalInvalidations[], now: number): SharedLog {
    const isTheirs = (log: SharedLog) =>
      log.storeCount === stores.length && stores.every(({ logs }) => logs.includes(log));
    const found = stores[0]?.logs.find(isTheirs);
    if (found) return found;

    const lifetime = Math.max(...stores.map(({ ttl }) => ttl)) + LONGEST_RUN;
    const log = { tags: new TagLog(), storeCount: stores.length, lifetime };
    for (const store of stores) {
      store.logs = [...store.logs.filter((old) => now - old.tags.last < old.lifetime), log];
    }
    return log;
  }
}
