import { until } from './async.js';
import { RedisServer } from './redis-server.js';

const HOST = '127.0.0.1';
const NAME = 'main';

/** A primary, its replica, and a Sentinel that watches them. */
export class RedisSentinel {
  private constructor(
    public primary: RedisServer,
    public replica: RedisServer,
    private readonly sentinel: RedisServer,
  ) {}

  static async start(): Promise<RedisSentinel> {
    const primary = await RedisServer.start('repl-diskless-sync-delay 0');
    const replica = await RedisServer.start(`replicaof ${HOST} ${primary.port}`);
    await until(async () => /link_status:up/.test(await replica.command('INFO', 'replication')));
    const sentinel = await RedisServer.start(
      `sentinel monitor ${NAME} ${HOST} ${primary.port} 1`,
      `sentinel down-after-milliseconds ${NAME} 60000`,
    );
    await until(async () => {
      const [known = []] = await sentinel.command('SENTINEL', 'REPLICAS', NAME);
      return (known as string[]).includes('ok');
    });
    return new RedisSentinel(primary, replica, sentinel);
  }

  /** For `createSentinel`. */
  get options() {
    return { name: NAME, sentinelRootNodes: [{ host: HOST, port: this.sentinel.port }] };
  }

  /** Promotes the replica, and kills the old primary. */
  async failOver(): Promise<void> {
    await this.sentinel.command('SENTINEL', 'FAILOVER', NAME);
    await until(async () => {
      const [, port] = await this.sentinel.command('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', NAME);
      return Number(port) === this.replica.port;
    });
    [this.primary, this.replica] = [this.replica, this.primary];
    await this.replica.kill();
  }

  async kill(): Promise<void> {
    await Promise.all([this.primary, this.replica, this.sentinel].map((server) => server.kill()));
  }
}
