import type { EventEmitter } from 'node:events';
import { isRedisInstance, QueueEvents } from 'bullmq';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { queueClosed, unavailable } from '../errors.js';
import type { WorkflowQueueSettings } from '../options.js';
import type { QueueParts } from '../queue-parts.js';
import {
  type Backend,
  backendOf,
  type BackendOwner,
  type Client,
  type Connection,
} from './backend.js';

const DEFAULT_TIMEOUT = 5_000;

export function connectionOptionsOf({ connection, prefix = 'bull' }: WorkflowQueueSettings) {
  return { connection, prefix };
}

/** The connections of one BullMQ object, with deadlines and a close that cannot hang. */
export class Connections {
  readonly backend: Backend;
  /** Milliseconds that a call may take. */
  readonly timeout: number;
  private client: Client | undefined = undefined;
  private readonly ownClients: Client[] = [];
  private readonly unsent = new Set<() => void>();
  /** Each call in flight, with how to end it. */
  private readonly calls = new Map<Promise<unknown>, (error: Error) => void>();
  private lastError: unknown = undefined;
  private isDisconnected = false;

  constructor(
    owner: BackendOwner,
    private readonly parts: QueueParts,
  ) {
    const backend = (this.backend = backendOf(owner));
    this.timeout = parts.options.redisTimeout ?? DEFAULT_TIMEOUT;
    (owner as EventEmitter).on('error', (error) => {
      this.lastError = error;
      if (!this.isDisconnected) parts.logRedisError(error);
    });
    backend.connection.on('ready', () => {
      this.lastError = undefined;
      this.sendAll();
    });
    backend.connection.client.then((client) => ((this.client = client), this.sendAll()), ignore);

    // BullMQ uses a client that it was given as it is, except to block on, for which it makes a copy.
    const isUsersClient =
      isRedisInstance(parts.options.connection) && !(owner instanceof QueueEvents);
    const own = [isUsersClient ? undefined : backend.connection, backend.blockingConnection];
    for (const connection of own) this.noteOwn(connection);
  }

  /**
   * Does `work` once Redis is connected, and rejects with `QUEUE_UNAVAILABLE` at the deadline.
   * Work that has not begun by then never does, so an outage builds up no backlog.
   */
  call<T>(work: () => Promise<T>): Promise<T> {
    const { name } = this.parts.options;
    if (this.isDisconnected) return Promise.reject(queueClosed(name));
    let fail!: (error: Error) => void;
    let send!: () => void;
    const giveUp = (why: string, cause: unknown) => {
      if (!this.isDisconnected) this.parts.logRedisError(why);
      fail(unavailable(name, why, cause));
    };
    const late = () => {
      const reason = this.lastError === undefined ? '' : reasonOf(this.lastError);
      giveUp(
        `it did not answer in ${this.timeout} ms${reason ? ` (${reason})` : ''}`,
        this.lastError,
      );
    };
    const timer = setTimeout(late, this.timeout);
    const call = new Promise<T>((resolve, reject) => {
      fail = reject;
      send = () => void work().then(resolve, (error) => giveUp(reasonOf(error), error));
    }).finally(() => {
      clearTimeout(timer);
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
  async disconnect(): Promise<void> {
    this.isDisconnected = true;
    for (const fail of this.calls.values()) fail(queueClosed(this.parts.options.name));
    for (const client of this.ownClients) {
      // BullMQ's watchdog of a blocking read would answer the disconnection by connecting again.
      client.connect = () => Promise.reject(new Error('Connection is closed.'));
      // A graceful close that is already under way waits for an answer to QUIT.
      if (this.backend.isClosing() && client.status !== 'end') client.disconnect();
    }
    if (!this.backend.isClosing()) await this.backend.forceClose().catch(ignore);
  }

  private noteOwn(connection: Connection | undefined): void {
    connection?.client.then((client) => void this.ownClients.push(client), ignore);
  }

  private sendAll(): void {
    const { client } = this;
    if (client?.status !== 'ready' && !(client?.isCluster && client.status === 'connect')) return;
    for (const send of this.unsent) {
      this.unsent.delete(send);
      send();
    }
  }
}

const reasonOf = (error: unknown) => messageOf(error).replace(/\.$/, '');
