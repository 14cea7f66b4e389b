import { Job, type Queue } from 'bullmq';
import { withDeadline } from '../../support/deadline.js';
import { messageOf } from '../../support/text.js';
import type { ConnectionOwner } from '../bullmq-internals.js';
import { queueClosed, unavailable } from '../errors.js';
import type { QueueParts } from '../queue-parts.js';
import type { Backend, Client } from './backend.js';
import { Connector, type Open } from './connector.js';

const DEFAULT_TIMEOUT = 5_000;

/** One BullMQ object's connections, with a deadline for each call and a close that cannot hang. */
export class Connections<Owner extends ConnectionOwner = ConnectionOwner> {
  readonly backend: Backend;
  /** Milliseconds that a call may take. */
  readonly timeout: number;
  private readonly connector: Connector<Owner>;
  private client: Client | undefined = undefined;
  /** How to send each call that waits for the client to be ready. */
  private readonly unsent = new Set<() => void>();
  /** Each call that has not settled, with how to reject it. */
  private readonly calls = new Map<Promise<unknown>, (error: Error) => void>();
  private lastError: unknown = undefined;
  private isDisconnected = false;

  /** `open` may be called again, until one of its objects connects. `onOpen` gets that one. */
  constructor(
    private readonly parts: QueueParts,
    open: Open<Owner>,
    onOpen?: (owner: Owner) => void,
  ) {
    this.timeout = parts.options.redisTimeout ?? DEFAULT_TIMEOUT;
    let giveClient!: (client: Client) => void;
    this.backend = {
      client: new Promise((resolve) => (giveClient = resolve)),
      keyOf: (name) => this.connector.owner.toKey(name),
      promote: async (jobId) => new Job(this.connector.owner as Queue, '', {}, {}, jobId).promote(),
    };
    const onReady = () => {
      this.lastError = undefined;
      this.sendAll();
    };
    this.connector = new Connector(parts.options, open, {
      onOpen: (owner, client) => {
        giveClient((this.client = client));
        onReady();
        onOpen?.(owner);
      },
      onReady,
      onError: (error) => this.report((this.lastError = error)),
    });
  }

  /**
   * Does `work` once Redis is connected, and rejects with `QUEUE_UNAVAILABLE` at the deadline.
   * Work that has not begun by then never does, so an outage builds up no backlog.
   */
  call<T>(work: (owner: Owner) => Promise<T>): Promise<T> {
    if (this.isDisconnected) return Promise.reject(queueClosed(this.parts.options.name));
    let fail!: (error: Error) => void;
    let send!: () => void;
    const reply = new Promise<T>((resolve, reject) => {
      fail = reject;
      const onError = (error: unknown) => reject(this.unavailable(reasonOf(error), error));
      send = () => void work(this.connector.owner).then(resolve, onError);
    });
    const call = withDeadline(reply, this.timeout, () => this.throwLate()).finally(() => {
      this.unsent.delete(send);
      this.calls.delete(call);
    });
    this.calls.set(call, fail);
    this.unsent.add(send);
    this.sendAll();
    return call;
  }

  /** Resolves when the calls that are in flight have ended, one way or the other. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.calls.keys());
  }

  /** Closes the connections without waiting for Redis, which may not answer. */
  disconnect(): Promise<void> {
    this.isDisconnected = true;
    for (const fail of this.calls.values()) fail(queueClosed(this.parts.options.name));
    return this.connector.close();
  }

  private sendAll(): void {
    const { client } = this;
    // BullMQ too takes a cluster client for ready in the state 'connect'.
    if (client?.status !== 'ready' && !(client?.isCluster && client.status === 'connect')) return;
    for (const send of this.unsent) {
      this.unsent.delete(send);
      send();
    }
  }

  private throwLate(): never {
    const { lastError, timeout } = this;
    const reason = lastError === undefined ? '' : reasonOf(lastError);
    throw this.unavailable(
      `it did not answer in ${timeout} ms${reason ? ` (${reason})` : ''}`,
      lastError,
    );
  }

  private unavailable(why: string, cause: unknown): Error {
    this.report(why);
    return unavailable(this.parts.options.name, why, cause);
  }

  private report(trouble: unknown): void {
    if (!this.isDisconnected) this.parts.logRedisError(trouble);
  }
}

const reasonOf = (error: unknown) => messageOf(error).replace(/\.$/, '');
