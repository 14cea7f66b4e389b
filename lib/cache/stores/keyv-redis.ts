// The way from a cache-manager cache to Redis's own commands. By shape, to import no client.
import type { Cache } from 'cache-manager';

interface RedisAdapter {
  readonly namespace: string | undefined;
  getClient(): Promise<{
    eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  }>;
  createKeyPrefix(key: string, namespace: string | undefined): string;
}

/** Runs scripts on the keys, and in the format, that the cache's own `get` reads. */
export class KeyvRedis {
  private constructor(
    private readonly keyv: Cache['stores'][number],
    private readonly adapter: RedisAdapter,
  ) {}

  /** `undefined` unless the cache's only store is @keyv/redis. */
  static of(cache: Cache): KeyvRedis | undefined {
    const keyv = cache.stores?.length === 1 ? cache.stores[0] : undefined;
    const adapter = keyv?.store as Partial<RedisAdapter> | undefined;
    const isRedis = adapter?.getClient !== undefined && adapter.createKeyPrefix !== undefined;
    return keyv && isRedis ? new KeyvRedis(keyv, adapter as RedisAdapter) : undefined;
  }

  /** `KEYS[1]` is the entry, and `KEYS[2]` its lease. */
  async run(script: string, key: string, ...args: (string | number)[]): Promise<unknown> {
    const { keyv, adapter } = this;
    const prefixed = keyv.useKeyPrefix && keyv.namespace ? `${keyv.namespace}:${key}` : key;
    const entry = adapter.createKeyPrefix(prefixed, adapter.namespace);
    const client = await adapter.getClient();
    return client.eval(script, { keys: [entry, `${entry}/lease`], arguments: args.map(String) });
  }

  async wrap(value: string, ttl: number): Promise<string> {
    return (await this.keyv.serializeData({ value, expires: Date.now() + ttl })) as string;
  }

  async unwrap(stored: unknown): Promise<unknown> {
    if (typeof stored !== 'string') return undefined;
    const data = await this.keyv.deserializeData(stored).catch(() => undefined);
    return data?.value;
  }
}
