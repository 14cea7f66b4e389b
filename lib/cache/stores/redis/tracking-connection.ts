import { setTimeout } from 'node:timers/promises';
import type { Primary } from './keyv-redis.js';
import { destroy, duplicateOf, type NodeClient, UnsupportedClientError } from './node-redis.js';

/** How long a server, or a proxy in front of it, may take to announce a change. */
const ANNOUNCEMENT_DELAY = 100;

export interface TrackingEvents {
  /** `null` if any key may have changed. */
  changed(redisKey: string | null): void;
  failed(error: unknown): void;
}

/** A connection on which one server announces the changes to its keys. */
export class TrackingConnection {
  private readonly client: NodeClient;
  private state: 'opening' | 'open' | 'closed' = 'opening';
  private hasHeard = false;

  constructor(
    private readonly primary: Primary,
    events: TrackingEvents,
  ) {
    // It must not reconnect: a new connection would have missed changes, and would not track.
    this.client = duplicateOf(primary.client, { RESP: 3, emitInvalidate: true });
    this.client.on('connect', () => void (this.state === 'opening' && (this.state = 'open')));
    this.client.on('error', (error) => events.failed(error));
    this.client.on('invalidate', (key) => {
      this.hasHeard = true;
      events.changed(key === null ? null : (key as Buffer).toString());
    });
    this.client.unref();
  }

  /** Resolves once a change to a key with this prefix has really been announced. */
  async track(prefix: string): Promise<void> {
    await this.client.connect();
    if (this.state === 'closed') return destroy(this.client);
    // The client has turned on tracking of the keys that it reads itself.
    await Promise.all([
      this.send('CLIENT', 'TRACKING', 'OFF'),
      this.send('CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', prefix),
    ]);
    // A server of a cluster has no such key if the namespace puts all keys in another's slot.
    const probe = this.primary.newKey(`${prefix}#probe/`);
    if (probe !== undefined) await this.expectAnnouncementOf(probe);
  }

  send(...args: string[]): Promise<unknown> {
    return this.client.sendCommand(args);
  }

  close(): void {
    // A client that is destroyed while its socket is opening leaves that socket open for good.
    // So `track` destroys such a client, once it has connected.
    if (this.state === 'open') destroy(this.client);
    this.state = 'closed';
  }

  /** An older client, or a proxy, accepts the commands above and then drops the announcements. */
  private async expectAnnouncementOf(probe: string): Promise<void> {
    await Promise.all([this.send('SET', probe, '', 'PX', '1000'), this.send('DEL', probe)]);
    // Redis sends an announcement after its answer to the write, and before its next answer.
    if (!this.hasHeard) await this.send('PING');
    if (!this.hasHeard) {
      await setTimeout(ANNOUNCEMENT_DELAY, undefined, { ref: false });
      await this.send('PING');
    }
    if (this.hasHeard) return;
    throw new UnsupportedClientError(
      'a change in Redis was not announced to it. It needs @redis/client 5.9 or later, and no ' +
        'proxy that drops the announcements of key tracking.',
    );
  }
}
