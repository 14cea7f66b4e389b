// Two changes to a Redis Cluster that node-redis does not follow by itself.
import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { inCleanContext } from '../../../support/clean-context.js';
import { ignore } from '../../../support/maybe-async.js';
import { messageOf } from '../../../support/text.js';
import { type ClusterClient, type ClusterNode, destroy, duplicateOf } from './node-redis.js';
import { keyInSlot } from './slots.js';

const CHECK_INTERVAL = 1_000;
/** Longer than the longest pause in calls, after which another failure renews it. */
const WATCH_FOR = 10_000;
const UNKNOWN_NODE = /^Cannot find node (.+):(\d+)$/;

/** One range in the answer to CLUSTER SLOTS. */
type SlotRange = [first: number, last: number, primary: [host: string, port: number]];

/**
 * Sends a command to the primary of `key`. The client does not know a primary that has no slots
 * yet, so while the first slot moves there, the command gets a connection of its own.
 */
export function sendToCluster(cluster: ClusterClient, key: string, args: string[]) {
  return cluster.sendCommand(key, false, args).catch(async (error: unknown) => {
    const [, host, port] = UNKNOWN_NODE.exec(messageOf(error)) ?? [];
    const [known] = cluster.masters;
    if (!host || !known) throw error;
    const socket = { host, port: Number(port) };
    const node = duplicateOf(await cluster.nodeClient(known), { socket }).on('error', ignore);
    node.unref();
    try {
      await node.connect();
      return (await Promise.all([node.sendCommand(['ASKING']), node.sendCommand(args)]))[1];
    } finally {
      destroy(node);
    }
  });
}

/**
 * Makes the client find the successor of a primary that has crashed. The client reads the map of
 * slots anew only when a server redirects it, which a dead server never does.
 */
export class FailoverWatch {
  private timer: NodeJS.Timeout | undefined = undefined;
  private watchUntil = 0;
  /** Those whose answer is still awaited. */
  private readonly asked = new Set<ClusterNode>();

  /** `keyPrefix` begins keys that the Redis user may read. */
  constructor(
    private readonly cluster: ClusterClient,
    private readonly keyPrefix: string,
  ) {}

  /** To be called when a command has failed. */
  start(): void {
    this.watchUntil = performance.now() + WATCH_FOR;
    if (this.timer) return;
    inCleanContext(() => {
      this.timer = setInterval(() => this.check(), CHECK_INTERVAL).unref();
      this.check();
    });
  }

  private check(): void {
    if (!this.cluster.isOpen || performance.now() > this.watchUntil) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    for (const node of this.cluster.masters) {
      if (this.asked.has(node)) continue;
      this.asked.add(node);
      void this.compareWith(node)
        .catch(ignore)
        .then(() => this.asked.delete(node));
    }
  }

  /** If this server's map differs from the client's, has the server redirect the client. */
  private async compareWith(node: ClusterNode): Promise<void> {
    const { cluster } = this;
    const client = await cluster.nodeClient(node);
    const answer = (await client.sendCommand(['CLUSTER', 'SLOTS'])) as SlotRange[];
    const ranges = answer.map(([first, last, [host, port]]) => ({
      first,
      last,
      address: `${host}:${port}`,
    }));
    const knownOwnerOf = (slot: number) => cluster.slots[slot]?.master.address;
    const isKnown = ranges.every(
      ({ first, last, address }) =>
        knownOwnerOf(first) === address && knownOwnerOf(last) === address,
    );
    if (isKnown || !cluster.isOpen) return;

    // The client picks the server by one key, and the command names a key of another server.
    const others = ranges.filter(({ address }) => address !== node.address);
    const route = keyInSlot('', (slot) => knownOwnerOf(slot) === node.address);
    const foreignKey = keyInSlot(this.keyPrefix, (slot) =>
      others.some(({ first, last }) => first <= slot && slot <= last),
    );
    if (route === undefined || foreignKey === undefined) return;
    const retries = new AbortController();
    cluster
      .sendCommand(route, false, ['MGET', foreignKey], { abortSignal: retries.signal })
      .catch(ignore);
    // By this answer the command has been sent. Each retry would only be redirected again.
    await client.sendCommand(['PING']).finally(() => retries.abort());
  }
}
