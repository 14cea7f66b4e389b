import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Cache } from 'cache-manager';
import { messageOf } from '../../../support/text.js';
import { type Keyv, prefixedKey } from '../keyv-internals.js';
import type { Operation } from '../../reporter.js';
import type { Connection } from '../store-guard.js';
import { FailoverWatch, sendToCluster } from './cluster.js';
import {
  isCluster,
  isSentinel,
  type NodeClient,
  primaryOf,
  type RedisClient,
} from './node-redis.js';
import { cannotWrite, isNotAllowed } from './replies.js';
import { keyInSlot } from './slots.js';

/** How all the cache's keys begin, below the store's namespace. */
export const KEY_PREFIX = 'typed-workflow/';

export interface Primary {
  readonly client: NodeClient;
  /** An unused key with this prefix that belongs to this server, if there can be one. */
  newKey(prefix: string): string | undefined;
}

/** The public members of @keyv/redis's store. */
interface RedisAdapter {
  readonly namespace: string | undefined;
  readonly useUnlink: boolean;
  readonly client: RedisClient;
  getClient(): Promise<unknown>;
  createKeyPrefix(key: string, namespace: string | undefined): string;
}

const CONNECT_POLL = 5;
const closed = () => new Error('The connection to Redis was closed.');
const byKeyv = new WeakMap<Keyv, KeyvRedis>();

/** The connection behind a Keyv. Commands go to primaries, since a replica may lag behind a delete. */
export class KeyvRedis implements Connection {
  readonly users: Connection['users'] = new Set();
  private connecting: Promise<void> | undefined = undefined;
  private turn: Promise<void> | undefined = undefined;
  private sentinelTurn: Promise<void> | undefined = undefined;
  /** Set by a CROSSSLOT error, the only sign that a plain client talks to a cluster. */
  private refusesManyKeys = false;
  private failoverWatch: FailoverWatch | undefined = undefined;

  private constructor(readonly keyv: Keyv) {}

  /** `undefined` unless the cache's only store is @keyv/redis. */
  static of(cache: Cache): KeyvRedis | undefined {
    return cache.stores?.length === 1 ? KeyvRedis.lowestIn(cache) : undefined;
  }

  /** `undefined` unless one of the cache's stores is @keyv/redis. */
  static lowestIn(cache: Cache): KeyvRedis | undefined {
    const keyv = cache.stores?.findLast(({ store }) => {
      const adapter = store as Partial<RedisAdapter> | undefined;
      return adapter?.getClient !== undefined && adapter.createKeyPrefix !== undefined;
    });
    if (keyv && !byKeyv.has(keyv)) byKeyv.set(keyv, new KeyvRedis(keyv));
    return keyv && byKeyv.get(keyv);
  }

  get adapter(): RedisAdapter {
    return this.keyv.store as RedisAdapter;
  }

  get isOpen(): boolean {
    return this.adapter.client.isOpen;
  }

  get isCluster(): boolean {
    return isCluster(this.adapter.client);
  }

  /** Whether a command may only have keys of one slot. */
  get isSharded(): boolean {
    return this.refusesManyKeys || this.isCluster;
  }

  /** Whether the client sends what only reads to replicas. */
  get mayReadReplicas(): boolean {
    const { client } = this.adapter;
    if (isCluster(client)) return client.slots[0]?.replicas !== undefined;
    return isSentinel(client) && client.getReplicaNodes().size > 0;
  }

  /** Names the primaries, as far as the client knows them. */
  get topology(): string {
    const { client } = this.adapter;
    if (isCluster(client))
      return [...new Set(client.masters.map(({ address }) => address))].sort().join();
    return isSentinel(client) ? JSON.stringify(client.getMasterNode() ?? null) : '';
  }

  /** The key in Redis under which Keyv keeps this one. */
  keyOf(key: string): string {
    const { adapter } = this;
    return adapter.createKeyPrefix(prefixedKey(this.keyv, key), adapter.namespace);
  }

  /** `key` is one of those in `args`, and picks the server. */
  send<Reply>(key: string, args: string[]): Promise<Reply> {
    const connecting = this.connect();
    const reply = connecting
      ? connecting.then(() => this.dispatch(key, args))
      : this.dispatch(key, args);
    return reply as Promise<Reply>;
  }

  run<Reply>(script: string, keys: string[], args: string[]): Promise<Reply> {
    return this.send(keys[0]!, ['EVAL', script, String(keys.length), ...keys, ...args]);
  }

  /** Sends one command for all items, or on a cluster one for each. */
  async sendForAll<Item, Reply>(
    items: readonly Item[],
    send: (items: readonly Item[]) => Promise<Reply[]>,
  ): Promise<Reply[]> {
    if (!this.isSharded) {
      try {
        return await send(items);
      } catch (error) {
        if (!messageOf(error).includes('CROSSSLOT')) throw error;
        this.refusesManyKeys = true;
      }
    }
    const sent = items.map((item) => send([item]));
    // Even after a failure, so that what the caller sends next cannot overtake one of these.
    if (sent.length > 1) await Promise.allSettled(sent);
    return (await Promise.all(sent)).flat();
  }

  /** Resolves when this turn of the event loop has gathered its commands. */
  endOfTurn(): Promise<void> {
    const wasOpen = this.turn === undefined && this.isOpen;
    return (this.turn ??= setImmediate().then(() => {
      this.turn = undefined;
      // To send now would open the connection again.
      if (wasOpen && !this.isOpen) throw closed();
    }));
  }

  /** Opens the connection if need be. Gives `undefined` if commands can be sent at once. */
  connect(): Promise<void> | undefined {
    if (this.connecting || (this.isOpen && !this.isDiscovering)) return this.connecting;
    return (this.connecting = this.open().finally(() => (this.connecting = undefined)));
  }

  async primaries(): Promise<Primary[]> {
    await this.connect();
    const { client } = this.adapter;
    if (!isCluster(client)) {
      const newKey = (prefix: string) => keyInSlot(prefix, () => true);
      return [{ client: isSentinel(client) ? await primaryOf(client) : client, newKey }];
    }
    return Promise.all(
      [...new Set(client.masters)].map(async (node) => ({
        client: await client.nodeClient(node),
        newKey: (prefix: string) =>
          keyInSlot(prefix, (slot) => client.slots[slot]?.master === node),
      })),
    );
  }

  isRefusedChange(operation: Operation, error: unknown): boolean {
    return cannotWrite(error) || (operation !== 'read' && isNotAllowed(error));
  }

  recover(): void {
    const { client } = this.adapter;
    if (!isCluster(client)) return;
    (this.failoverWatch ??= new FailoverWatch(client, this.keyOf(KEY_PREFIX))).start();
  }

  /** A cluster client calls itself open before it knows where to send anything. */
  private get isDiscovering(): boolean {
    const { client } = this.adapter;
    return isCluster(client) && client.isOpen && client.masters.length === 0;
  }

  private async open(): Promise<void> {
    if (!this.isOpen && ![...this.users].some(({ mayConnect }) => mayConnect)) throw closed();
    await this.adapter.getClient();
    while (this.isDiscovering) await setTimeout(CONNECT_POLL, undefined, { ref: false });
    if (!this.isOpen) throw new Error('The client could not connect to Redis.');
  }

  private dispatch(key: string, args: string[]): Promise<unknown> {
    const { client } = this.adapter;
    if (isCluster(client)) return sendToCluster(client, key, args);
    if (!isSentinel(client)) return client.sendCommand(args);
    // An idle Sentinel client runs commands that arrive together one by one, a round trip each. But
    // it pipelines those that arrive once the first has its connection, so the rest wait a tick.
    if (this.sentinelTurn) return this.sentinelTurn.then(() => client.sendCommand(false, args));
    this.sentinelTurn = new Promise<void>((resolve) => process.nextTick(resolve)).then(
      () => (this.sentinelTurn = undefined),
    );
    return client.sendCommand(false, args);
  }
}
