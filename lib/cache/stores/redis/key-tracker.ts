import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { setImmediate } from 'node:timers/promises';
import { inCleanContext } from '../../../support/clean-context.js';
import { withDeadline } from '../../../support/deadline.js';
import { ignore } from '../../../support/maybe-async.js';
import { messageOf } from '../../../support/text.js';
import { InvalidationLog, LOG_KEY } from './invalidation-log.js';
import { KEY_PREFIX, type KeyvRedis } from './keyv-redis.js';
import { UnsupportedClientError } from './node-redis.js';
import { TrackingConnection } from './tracking-connection.js';

const HEARTBEAT = 250;
/** After this long without an answer, what is in memory may be out of date. */
const SILENCE = 1_000;
const RECONNECT_AFTER = 3_000;
/**
 * A loop that only awaits hits from memory never lets Node read its sockets, and so would never hear
 * of a change. After this many milliseconds, a hit first waits for the event loop.
 */
const LONGEST_WITHOUT_POLL = 40;
/** Errors that another attempt would only repeat. */
const REFUSAL = /^(NOPERM|NOAUTH|NOPROTO|ERR (?!max number of clients))/;
/** After this many failed attempts in a row, that is logged, and attempts are made less often. */
const FAILURES_TO_REPORT = 3;
const SLOW_RETRY = 5_000;

export interface TrackingListener {
  changed(key: string): void;
  /** Any key may have changed. */
  changedAll(): void;
  /** `reason` completes 'goes without near, since …'. */
  unavailable(reason: string): void;
}

/** Connections to all primaries, from one attempt to connect until one of them fails. */
interface Session {
  /** Empty until the app's own connections are known to work. */
  connections: TrackingConnection[];
  topology?: string;
  clusterEpoch?: string;
  /** Since when it has been connecting, or waiting for the answer to a ping. */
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
  private failures = 0;
  private retryAt = 0;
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
    if (this.refusal !== undefined) listener.unavailable(this.refusal);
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
    else if (!session) {
      if (performance.now() >= this.retryAt) void this.connect();
    } else if (session.waitingSince === undefined) void this.ping(session);
    else if (performance.now() - session.waitingSince > RECONNECT_AFTER) this.end(session);
  }

  private async connect(): Promise<void> {
    const session: Session = (this.session = { connections: [], waitingSince: performance.now() });
    try {
      const primaries = await this.redis.primaries();
      if (this.session !== session) return;
      if (!primaries.every(({ client }) => client.isReady)) return this.end(session);
      const { topology } = this.redis;
      const prefix = this.redis.keyOf(KEY_PREFIX);
      const events = {
        changed: (key: string | null) =>
          key === null ? this.announceAll() : this.announce(KEY_PREFIX + key.slice(prefix.length)),
        failed: (error: unknown) => this.end(session, error),
      };
      session.connections = primaries.map((primary) => new TrackingConnection(primary, events));
      await Promise.all(session.connections.map((connection) => connection.track(prefix)));
      session.topology = topology;
      await this.ping(session);
    } catch (error) {
      this.end(session, error);
    }
  }

  private async ping(session: Session): Promise<void> {
    const sentAt = (session.waitingSince = performance.now());
    // A cluster's epoch rises when a slot moves, maybe to a server that is not tracked yet.
    const question = this.redis.isCluster ? ['CLUSTER', 'INFO'] : ['PING'];
    try {
      const answers = await Promise.all(
        session.connections.map((connection) => connection.send(...question)),
      );
      if (this.session !== session) return;
      const epoch = answers.map((answer) => /current_epoch:(\d+)/.exec(String(answer))?.[1]).join();
      session.clusterEpoch ??= epoch;
      if (session.clusterEpoch !== epoch || session.topology !== this.redis.topology)
        return this.end(session);
      if (performance.now() - this.heardAt >= SILENCE) this.announceAll();
      this.heardAt = sentAt;
      this.failures = 0;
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
    for (const connection of session.connections) connection.close();
    this.announceAll();
    if (!this.heartbeat) return;
    this.redis.recover();
    if (error !== undefined) this.failed(error, session);
  }

  private failed(error: unknown, { connections }: Session): void {
    const message = messageOf(error).trim();
    if (error instanceof UnsupportedClientError) return this.giveUp(message);
    if (REFUSAL.test(message)) {
      return this.giveUp(
        `Redis refuses key tracking: ${message}. It needs Redis 6 or later, and a user who may ` +
          'call HELLO, CLIENT TRACKING, PING, SET and DEL, and on a cluster CLUSTER INFO.',
      );
    }
    // An outage of Redis itself is reported by the reads.
    if (connections.length === 0 || ++this.failures < FAILURES_TO_REPORT) return;
    this.retryAt = performance.now() + SLOW_RETRY;
    this.report(`its connection for key tracking keeps failing, though it is retried: ${message}`);
  }

  private giveUp(reason: string): void {
    this.stop();
    this.report((this.refusal = reason));
  }

  private report(reason: string): void {
    for (const listener of this.listeners) listener.unavailable(reason);
  }

  private stop(): void {
    clearInterval(this.heartbeat);
    this.heartbeat = undefined;
    if (this.session) this.end(this.session);
  }
}
