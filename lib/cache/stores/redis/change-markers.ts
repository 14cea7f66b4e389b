import { ignore } from '../../../support/maybe-async.js';
import type { KeyedEntry } from '../store.js';
import type { KeyvRedis } from './keyv-redis.js';

/** A load that has run for longer than this can no longer tell whether a key was changed. */
const LIFETIME = 60_000;
/** Both Redis and this process round their times to milliseconds. */
const ROUNDING = 2;

/**
 * Tells a load that calls `set()` whether another replica has changed that key since the load
 * began. A lease cannot, since the load held none on that key. So each change leaves a short-lived
 * marker, whose remaining life shows its age without a comparison of clocks.
 */
export class ChangeMarkers {
  constructor(private readonly redis: KeyvRedis) {}

  /**
   * To be called just before the change is sent, so that it reaches Redis first. A Redis that
   * refuses the marker, as a full one does, must still be asked to delete the entry.
   */
  leave(keys: readonly string[]): void {
    for (const marker of keys.map((key) => this.markerOf(key))) {
      this.redis.send(marker, ['SET', marker, '1', 'PX', String(LIFETIME)]).catch(ignore);
    }
  }

  /** The entries whose keys have not been changed since they began. Their leases must be held. */
  async unchangedAmong<Item extends KeyedEntry>(items: readonly Item[]): Promise<Item[]> {
    const markers = items.map(({ key }) => this.markerOf(key));
    const lives = await Promise.all(
      markers.map((marker) => this.redis.send<number>(marker, ['PTTL', marker])),
    );
    const now = Date.now();
    return items.filter(({ entry }, index) => {
      const sinceChange = LIFETIME - Math.max(lives[index]!, 0);
      return sinceChange > now - entry.startedAt + ROUNDING;
    });
  }

  private markerOf(key: string): string {
    return `${this.redis.keyOf(key)}/changed`;
  }
}
