// The way from a cache-manager cache to Redis's own commands. By shape, to import no client.
import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Cache } from 'cache-manager';
import { messageOf } from '../../../support/text.js';
import { type Keyv, prefixedKey } from '../keyv-backend.js';
import type { Connection } from '../store-guard.js';

/** node-redis's client for one server. */
export interface NodeClient {
  readonly isOpen: boolean;
  readonly options?: { socket?: object };
  sendCommand(args: string[]): Promise<unknown>;
  duplicate(overrides: object): NodeClient;
  connect(): Promise<unknown>;
  destroy(): void;
  unref(): void;
  on(event: string, listener: (payload: unknown) => void): NodeClient;
}

interface ClusterClient {
  readonly isOpen: boolean;
  readonly masters: { address: string }[];
  readonly slots: ({ replicas?: unknown[] } | undefined)[];
  sendCommand(key: string, isReadonly: false, args: string[]): Promise<unknown>;
  nodeClient(node: object): Promise<NodeClient>;
}

interface SentinelClient {
  readonly isOpen: boolean;
  sendCommand(isReadonly: false, args: string[]): Promise<unknown>;
  getMasterNode(): { host: string; port: number } | undefined;
  getReplicaNodes(): Map<unknown, number>;
  /** The only way to the options with which it connects to a server. */
  _execute<T>(isReadonly: false, use: (client: NodeClient) => T): Promise<T>;
}

interface RedisAdapter {
  readonly namespace: string | undefined;
  readonly useUnlink: boolean;
  readonly client: NodeClient | ClusterClient | SentinelClient;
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
  /** A cluster behind one address shows itself only by refusing a command. */
  private refusesManyKeys = false;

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
    return 'slots' in this.adapter.client;
  }

  /** Whether a command may only have keys of one slot. */
  get isSharded(): boolean {
    return this.refusesManyKeys || this.isCluster;
  }

  /** Whether the client sends what only reads to replicas. */
  get mayReadReplicas(): boolean {
    const { client } = this.adapter;
    if ('slots' in client) return client.slots[0]?.replicas !== undefined;
    return 'getMasterNode' in client && client.getReplicaNodes().size > 0;
  }

  /** Names the primaries, as far as the client knows them. */
  get topology(): string {
    const { client } = this.adapter;
    if ('slots' in client)
      return [...new Set(client.masters.map(({ address }) => address))].sort().join();
    return 'getMasterNode' in client ? JSON.stringify(client.getMasterNode() ?? null) : '';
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
    return (await Promise.all(items.map((item) => send([item])))).flat();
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

  /** `undefined` if commands can be sent now. */
  connect(): Promise<void> | undefined {
    if (this.connecting || (this.isOpen && !this.isDiscovering)) return this.connecting;
    return (this.connecting = this.open().finally(() => (this.connecting = undefined)));
  }

  async primaries(): Promise<NodeClient[]> {
    await this.connect();
    const { client } = this.adapter;
    if ('slots' in client)
      return Promise.all([...new Set(client.masters)].map((node) => client.nodeClient(node)));
    return ['getMasterNode' in client ? await client._execute(false, (node) => node) : client];
  }

  /** A cluster client calls itself open before it knows where to send anything. */
  private get isDiscovering(): boolean {
    const { client } = this.adapter;
    return 'slots' in client && client.isOpen && client.masters.length === 0;
  }

  private async open(): Promise<void> {
    if (!this.isOpen && ![...this.users].some(({ mayConnect }) => mayConnect)) throw closed();
    await this.adapter.getClient();
    while (this.isDiscovering) await setTimeout(CONNECT_POLL, undefined, { ref: false });
    if (!this.isOpen) throw new Error('The client could not connect to Redis.');
  }

  private dispatch(key: string, args: string[]): Promise<unknown> {
    const { client } = this.adapter;
    if ('slots' in client) return client.sendCommand(key, false, args);
    if (!('getMasterNode' in client)) return client.sendCommand(args);
    // Commands that reach an idle Sentinel client together each wait for the one before to end.
    // Those that come a moment later share the first one's connection.
    if (this.sentinelTurn) return this.sentinelTurn.then(() => client.sendCommand(false, args));
    this.sentinelTurn = new Promise<void>((resolve) => process.nextTick(resolve)).then(
      () => (this.sentinelTurn = undefined),
    );
    return client.sendCommand(false, args);
  }
}
