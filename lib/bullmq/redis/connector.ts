import type { EventEmitter } from 'node:events';
import { isRedisInstance, type QueueBaseOptions, QueueEvents } from 'bullmq';
import { ignore } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import {
  type ConnectionOwner,
  connectionsOf,
  forbidReconnecting,
  type OwnerConnections,
  skipInfo,
} from '../bullmq-internals.js';
import type { WorkflowQueueSettings } from '../options.js';
import type { Client } from './backend.js';

const RETRY_DELAY = 1_000;

/** Makes a queue, a worker or a reader of events, with these options among its own. */
export type Open<Owner> = (options: QueueBaseOptions) => Owner;

export interface ConnectorListener<Owner> {
  /** Called once, with the object that has connected. It is not replaced after that. */
  onOpen(owner: Owner, client: Client): void;
  /** The client is ready, for the first time or again. */
  onReady(): void;
  onError(error: unknown): void;
}

/**
 * Opens one BullMQ object, and closes it without waiting for Redis.
 *
 * BullMQ gets over an outage only once it has connected. If its first try fails, as it does with
 * `lazyConnect` or when its `INFO` is lost, the object is of no use for good. So it is replaced.
 */
export class Connector<Owner extends ConnectionOwner> {
  /** The latest object, which may not have connected yet. */
  owner!: Owner;
  private connections!: OwnerConnections;
  private ownClients: Client[] = [];
  private skipVersionCheck: boolean | undefined;
  private retryTimer: NodeJS.Timeout | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly settings: WorkflowQueueSettings,
    private readonly make: Open<Owner>,
    private readonly listener: ConnectorListener<Owner>,
  ) {
    this.skipVersionCheck = settings.worker?.skipVersionCheck;
    this.open();
  }

  close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.retryTimer);
    return this.disconnect();
  }

  private open(): void {
    const { listener, skipVersionCheck } = this;
    const { connection, prefix = 'bull' } = this.settings;
    const owner = this.make({ connection, prefix, skipVersionCheck } as QueueBaseOptions);
    // A refused `INFO` is reported by `replace`, and only if it cannot be left out.
    (owner as EventEmitter).on('error', (error) => {
      if (owner === this.owner && !isRefusedInfo(error)) listener.onError(error);
    });
    try {
      this.connections = connectionsOf(owner);
    } catch (error) {
      owner.close().catch(ignore);
      throw error;
    }
    this.owner = owner;
    const { main, blocking } = this.connections;
    if (skipVersionCheck) for (const each of [main, blocking]) if (each) skipInfo(each);
    main.on('ready', () => listener.onReady());

    // BullMQ uses a client that it was given as it is, and makes a copy of it to block on.
    const isUsersClient = isRedisInstance(connection) && !(owner instanceof QueueEvents);
    const ownClients: Client[] = (this.ownClients = []);
    for (const own of [isUsersClient ? undefined : main, blocking]) {
      own?.client.then((client) => ownClients.push(client), ignore);
    }
    Promise.all([main.client, owner.waitUntilReady()]).then(
      ([client]) => this.isClosed || listener.onOpen(owner, client),
      (error) => this.isClosed || this.replace(error),
    );
  }

  private replace(error: unknown): void {
    const canSkipInfo = isRefusedInfo(error) && !this.skipVersionCheck;
    if (canSkipInfo) this.skipVersionCheck = true;
    else this.listener.onError(error);
    void this.disconnect();
    const reopen = () => {
      try {
        this.open();
      } catch (fault) {
        this.replace(fault);
      }
    };
    this.retryTimer = setTimeout(reopen, canSkipInfo ? 0 : RETRY_DELAY);
  }

  private async disconnect(): Promise<void> {
    const { connections } = this;
    for (const client of this.ownClients) {
      forbidReconnecting(client);
      // A graceful close that is already under way waits for an answer to QUIT.
      if (connections.isClosing() && client.status !== 'end') client.disconnect();
    }
    if (!connections.isClosing()) await connections.forceClose().catch(ignore);
  }
}

/** BullMQ calls `INFO` to learn the version of Redis. An ACL may forbid it, and a host may rename it. */
function isRefusedInfo(error: unknown): boolean {
  return /^(NOPERM|ERR unknown command)\b.*['`]info['`]/i.test(messageOf(error));
}
