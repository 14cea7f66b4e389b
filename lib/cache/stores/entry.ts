/** Ids from `tagId()`. An entry whose tags are unknown is dropped by any tag. */
export type Tags = readonly string[] | 'unknown';

/**
 * Which invalidations came before a run. On Redis: the epoch of the log and a position in it. In
 * another shared store: the tokens that the entry's tags had.
 */
export type Mark = readonly [epoch: string, position: number] | string;

/** A result in the cache. */
export interface Entry {
  readonly value: unknown;
  /** When its run ended, in milliseconds since the epoch. Its age counts from here. */
  readonly storedAt: number;
  /** The `stamp()` from when its run began. */
  readonly startedAt: number;
  /** Its own lifetime, if that is shorter than the workflow's. */
  readonly ttl?: number;
  readonly tags?: Tags;
  /** What `mark()` gave before its run began. */
  readonly mark?: Mark;
  /** On a read: it came from the near cache. */
  readonly isNear?: true;
}

let lastStamp = 0;

/** The time, but later than every stamp before it in this process. */
export function stamp(): number {
  return (lastStamp = Math.max(Date.now(), lastStamp + 1 / 1024));
}
