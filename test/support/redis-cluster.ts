import { until } from './async.js';
import { freePort } from './free-port.js';
import { RedisServer } from './redis-server.js';

const HOST = '127.0.0.1';
const SLOTS = 16_384;

/** A Redis Cluster of the test's own, whose primaries share the slots evenly. */
export class RedisCluster {
  readonly nodes: RedisServer[] = [];

  static async start(primaries = 3): Promise<RedisCluster> {
    const cluster = new RedisCluster();
    const firstSlot = (index) => Math.floor((SLOTS * index) / primaries);
    for (let i = 0; i < primaries; i++) await cluster.add([firstSlot(i), firstSlot(i + 1) - 1]);
    await cluster.untilFormed();
    return cluster;
  }

  get url(): string {
    return this.nodes[0].url;
  }

  /** A primary without slots. */
  async addEmptyNode(): Promise<RedisServer> {
    const node = await this.add();
    await this.untilFormed();
    return node;
  }

  /** Resolves once clients are told of the replica. */
  async addReplicaOf(primary: RedisServer): Promise<RedisServer> {
    const replica = await this.addEmptyNode();
    await replica.command('CLUSTER', 'REPLICATE', await primary.command('CLUSTER', 'MYID'));
    await until(async () => {
      // A replica is listed once it has been sent a write, and has told the cluster so.
      await primary.command('FUNCTION', 'FLUSH');
      await replica.command('PUBLISH', 'any', 'thing');
      const slots: unknown[] = await primary.command('CLUSTER', 'SLOTS');
      return slots.flat(2).includes(replica.port);
    });
    return replica;
  }

  /** Moves the slot of a key that exists, with all its keys. By default, to the next node. */
  async moveSlotOf(key: string, target?: RedisServer): Promise<void> {
    await (await this.startMovingSlotOf(key, target)).finish();
  }

  /** From here on, the slot's new keys are made on the target. */
  async startMovingSlotOf(key: string, target?: RedisServer) {
    const slot = await this.nodes[0].command('CLUSTER', 'KEYSLOT', key);
    const keysIn = (node) => node.command('CLUSTER', 'GETKEYSINSLOT', slot, 1_000);
    const from = await this.holderOf(key);
    const to = target ?? this.nodes[(this.nodes.indexOf(from) + 1) % this.nodes.length];
    const [fromId, toId] = await Promise.all(
      [from, to].map((one) => one.command('CLUSTER', 'MYID')),
    );
    await to.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', fromId);
    await from.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', toId);
    const moveKeys = async () => {
      const keys = await keysIn(from);
      if (keys.length > 0)
        await from.command('MIGRATE', HOST, to.port, '', 0, 10_000, 'KEYS', ...keys);
    };
    const finish = async () => {
      await moveKeys();
      for (const node of new Set([to, from, ...this.nodes])) {
        await node.command('CLUSTER', 'SETSLOT', slot, 'NODE', toId);
      }
    };
    return { moveKeys, finish };
  }

  /** The first node that has this key. */
  async holderOf(key: string): Promise<RedisServer> {
    const found = await Promise.all(this.nodes.map((node) => node.command('KEYS', key)));
    return this.nodes[found.findIndex((keys: string[]) => keys.length > 0)];
  }

  async kill(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.kill()));
  }

  private async add(slots?: [number, number]): Promise<RedisServer> {
    const bus = await freePort();
    const node = await RedisServer.start(
      'cluster-enabled yes',
      `cluster-port ${bus}`,
      `cluster-announce-ip ${HOST}`,
      'repl-diskless-sync-delay 0',
    );
    if (slots) {
      await node.command('CLUSTER', 'SET-CONFIG-EPOCH', this.nodes.length + 1);
      await node.command('CLUSTER', 'ADDSLOTSRANGE', ...slots);
    }
    for (const other of this.nodes) await other.command('CLUSTER', 'MEET', HOST, node.port, bus);
    this.nodes.push(node);
    return node;
  }

  private async untilFormed(): Promise<void> {
    for (const node of this.nodes) {
      await until(async () => {
        const info: string = await node.command('CLUSTER', 'INFO');
        const peers: string = await node.command('CLUSTER', 'NODES');
        const knowsAll =
          info.includes(`known_nodes:${this.nodes.length}`) && !peers.includes('handshake');
        return knowsAll && info.includes('cluster_state:ok');
      });
    }
  }
}
