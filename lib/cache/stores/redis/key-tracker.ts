import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { setImmediate } from 'node:timers/promises';
import { inCleanContext } from '../../../support/clean-context.js';
import { withDeadline } from '../../../support/deadline.js';
import { ignore } from '../../../support/maybe-async.js';
import { messageOf } from '../../../support/text.js';
import { InvalidationLog, LOG_KEY } from './invalidation-log.js';
import type { KeyvRedis, NodeClient } from './keyv-redis.js';

const PREFIX = 'typed-workflow/';
const HEARTBEAT = 250;
/** After this long without an answer, what is in memory may be out of date. */
const SILENCE = 1_000;
const RECONNECT_AFTER = 3_000;
/** Code that only awaits hits never lets Node read a socket, so after this long it is made to. */
const LONGEST_WITHOUT_POLL = 40;
const REFUSAL = /^(NOPERM|NOPROTO|ERR (?!max number of clients))/;

export interface TrackingListener {
  changed(key: string): void;
  /** Any key may have changed. */
  changedAll(): void;
  refused(reason: string): void;
}

/** Connections to all primaries, from one attempt to connect until one of them fails. */
interface Session {
  readonly clients: NodeClient[];
  topology?: string;
  clusterEpoch?: string;
  /** When the question that is still open was sent. */
  waitingSince: number | undefined;
}

const trackers = new WeakMap<KeyvRedis, KeyTracker>();

/** Has Redis announce each change to the cache's keys, whoever makes it. Workflows share one. */
export class KeyTracker {
  private readonly listeners = new Set<TrackingListener>();
  private readonly log: InvalidationLog;
  private session: Session | undefined = undefined;
  private heartbeat: NodeJS.Timeout | undefined = undefined;
  private starting: Promise<void> | undefined = undefined;
  private refusal: string | undefined = undefined;
  /** Every change before this time has been announced. */
  private heardAt = -Infinity;
  private polledAt = -Infinity;

  private constructor(private readonly redis: KeyvRedis) {
    this.log = InvalidationLog.of(redis);
  }

  static of(redis: KeyvRedis): KeyTracker {
    if (!trackers.has(redis)) trackers.set(redis, new KeyTracker(redis));
    return trackers.get(redis)!;
  }

  /** Whether what is in memory may be served now. */
  get isUpToDate(): boolean {
    const now = performance.now();
    return now - this.heardAt < SILENCE && now - this.polledAt < LONGEST_WITHOUT_POLL;
  }

  /** Whether a change to what is read now will be announced. */
  get isTracking(): boolean {
    return (
      performance.now() - this.heardAt < SILENCE && this.session?.topology === this.redis.topology
    );
  }

  /** Returns how to stop listening. */
  listen(listener: TrackingListener): () => void {
    this.listeners.add(listener);
    if (this.refusal !== undefined) listener.refused(this.refusal);
    return () => {
      if (this.listeners.delete(listener) && this.listeners.size === 0) this.stop();
    };
  }

  /** Takes in the announcements that have arrived. The first call connects, for `ms` at most. */
  async catchUp(ms: number): Promise<void> {
    if (this.refusal !== undefined || this.listeners.size === 0) return;
    if (!this.heartbeat) {
      this.heartbeat = inCleanContext(() => setInterval(() => this.beat(), HEARTBEAT).unref());
      const connecting = inCleanContext(() => this.connect());
      this.starting = withDeadline(connecting, ms, ignore).finally(() => {
        this.starting = undefined;
      });
    }
    await this.starting;
    const since = performance.now();
    // Between two of these, Node reads its sockets.
    await setImmediate();
    await setImmediate();
    this.polledAt = Math.max(this.polledAt, since);
  }

  private beat(): void {
    const { session } = this;
    // The app has closed its connection, or is still opening it. The next read starts anew.
    if (!this.redis.isOpen) this.stop();
    else if (!session) void this.connect();
    else if (session.waitingSince === undefined) void this.ping(session);
    else if (performance.now() - session.waitingSince > RECONNECT_AFTER) this.end(session);
  }

  private async connect(): Promise<void> {
    const session: Session = (this.session = { clients: [], waitingSince: performance.now() });
    try {
      const primaries = await this.redis.primaries();
      if (this.session !== session) return;
      const { topology } = this.redis;
      await Promise.all(primaries.map((primary) => this.track(primary, session)));
      session.topology = topology;
      await this.ping(session);
    } catch (error) {
      this.end(session, error);
    }
  }

  private async track(primary: NodeClient, session: Session): Promise<void> {
    const client = primary.duplicate({
      RESP: 3,
      emitInvalidate: true,
      clientSideCache: undefined,
      maintNotifications: 'disabled',
      // A new connection would have missed changes, and would not track.
      socket: { ...primary.options?.socket, reconnectStrategy: false },
    });
    // Not before: a client that is destroyed while its socket is opening leaves that open for good.
    client.on('connect', () => session.clients.push(client));
    const prefix = this.redis.keyOf(PREFIX);
    client.on('error', (error) => this.end(session, error));
    client.on('invalidate', (key) =>
      key === null
        ? this.announceAll()
        : this.announce(PREFIX + (key as Buffer).toString().slice(prefix.length)),
    );
    client.unref();
    await client.connect();
    if (this.session !== session) return destroy(client);
    // The client has turned on tracking of the keys that it reads itself.
    await Promise.all([
      client.sendCommand(['CLIENT', 'TRACKING', 'OFF']),
      client.sendCommand(['CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', prefix]),
    ]);
  }

  private async ping(session: Session): Promise<void> {
    const sentAt = (session.waitingSince = performance.now());
    // A cluster's epoch rises when a slot moves, maybe to a server that is not tracked yet.
    const question = this.redis.isCluster ? ['CLUSTER', 'INFO'] : ['PING'];
    try {
      const answers = await Promise.all(
        session.clients.map((client) => client.sendCommand(question)),
      );
      if (this.session !== session) return;
      const epoch = answers.map((answer) => /current_epoch:(\d+)/.exec(String(answer))?.[1]).join();
      session.clusterEpoch ??= epoch;
      if (session.clusterEpoch !== epoch || session.topology !== this.redis.topology)
        return this.end(session);
      if (performance.now() - this.heardAt >= SILENCE) this.announceAll();
      this.heardAt = sentAt;
      session.waitingSince = undefined;
    } catch (error) {
      this.end(session, error);
    }
  }

  private announce(key: string): void {
    if (key === LOG_KEY) {
      this.log.noteChange();
      // If it fails, reads go to Redis, and report that.
      if (this.redis.isOpen) this.log.sync().catch(() => undefined);
    } else {
      for (const listener of this.listeners) listener.changed(key);
    }
  }

  private announceAll(): void {
    this.log.noteChange();
    for (const listener of this.listeners) listener.changedAll();
  }

  private end(session: Session, error?: unknown): void {
    if (this.session !== session) return;
    this.session = undefined;
    this.heardAt = -Infinity;
    session.clients.forEach(destroy);
    this.announceAll();
    if (error === undefined || !REFUSAL.test(messageOf(error))) return;
    this.stop();
    this.refusal = messageOf(error).trim();
    for (const listener of this.listeners) listener.refused(this.refusal);
  }

  private stop(): void {
    clearInterval(this.heartbeat);
    this.heartbeat = undefined;
    if (this.session) this.end(this.session);
  }
}

function destroy(client: NodeClient): void {
  if (client.isOpen) client.destroy();
}
