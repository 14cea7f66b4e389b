import type { Cache } from 'cache-manager';
import { messageOf } from '../../../support/text.js';
import type { Backend, Item } from '../backend.js';
import { EntryText, HEAD_LENGTH } from '../entry-format.js';
import { hooksOf, KeyvBackend, prefixedKey } from '../keyv-backend.js';
import type { KeyvRedis } from './keyv-redis.js';
import { hasDefaults, isOverridden } from './keyv-settings.js';

/** Reads of one turn share an MGET up to this size, so that Redis and Node work side by side. */
const KEYS_PER_MGET = 16;
const BEFORE_HEAD = '{"value":"';
const BEFORE_BODY = '","entry":';
const HEAD_END = BEFORE_HEAD.length + HEAD_LENGTH;

export const leaseKeyOf = (redisKey: string) => `${redisKey}/lease`;

/** An item as Redis is to hold it. */
export interface RawItem {
  readonly raw: string;
  readonly ttl: number;
  /** To be called once it is stored. */
  readonly stored?: () => void;
}

/** Entries in Redis: on its client where that skips nothing of the user's, and else through Keyv. */
export class RedisBackend implements Backend {
  readonly pageSize = 250;
  private readonly viaKeyv: KeyvBackend;
  private readonly isOnlyStore: boolean;
  private isDirectThisTurn: boolean | undefined = undefined;

  constructor(
    private readonly cache: Cache,
    private readonly redis: KeyvRedis,
    isBatch: boolean,
  ) {
    this.isOnlyStore = cache.stores.length === 1;
    // The adapter's own lists fail on a cluster, so they are only for hooks that ask for them.
    const hasListHooks = hooksOf(redis.keyv).some((name) => name.endsWith('GetMany'));
    this.viaKeyv = new KeyvBackend(cache, isBatch && hasListHooks);
  }

  /** On a cluster each key has its own command, and one server's failure should fail no other's. */
  get keysPerRead(): number {
    return this.isOnlyStore && !this.redis.isSharded ? KEYS_PER_MGET : 1;
  }

  readTime(): Promise<void> {
    return this.isOnlyStore ? this.redis.endOfTurn() : this.viaKeyv.readTime();
  }

  get(keys: string[]): Promise<unknown[]> {
    return this.isDirect ? this.getDirectly(keys) : this.getViaKeyv(keys);
  }

  async set(items: readonly Item[]): Promise<unknown> {
    const { redis } = this;
    if (!this.isDirect) {
      if (redis.isCluster) await redis.connect();
      return this.viaKeyv.set(items);
    }
    const setOne = ({ key, text, ttl }: Item) => {
      const redisKey = redis.keyOf(key);
      return redis.send(redisKey, ['SET', redisKey, wrap(text), 'PX', String(ttl)]);
    };
    return this.reported(Promise.all(items.map(setOne)));
  }

  /** Deletes the leases too. */
  async delete(keys: readonly string[]): Promise<void> {
    const { redis } = this;
    const command = redis.adapter.useUnlink ? 'UNLINK' : 'DEL';
    const deleting = redis.sendForAll(keys, async (some) => {
      const all = some.map((key) => redis.keyOf(key)).flatMap((key) => [key, leaseKeyOf(key)]);
      return [await redis.send(all[0]!, [command, ...all])];
    });
    if (this.isDirect) return void (await this.reported(deleting));
    const viaKeyv = async () => {
      if (redis.isCluster) await redis.connect();
      await this.viaKeyv.delete(keys);
    };
    await Promise.all([deleting, viaKeyv()]);
  }

  /** What Keyv's `set` would write, for a script that writes in its place. */
  async rawItemOf({ key, text, ttl }: Item): Promise<RawItem> {
    if (this.isDirect) return { raw: wrap(text), ttl };
    const { keyv } = this.redis;
    const data = { key, value: text.toString(), ttl };
    keyv.hooks.trigger('preSet', data);
    const ownTtl = Math.ceil(data.ttl || ttl);
    const raw = (await keyv.serializeData({
      value: data.value,
      expires: Date.now() + ownTtl,
    })) as string;
    const stored = () => {
      keyv.hooks.trigger('postSet', { key: prefixedKey(keyv, key), value: raw, ttl });
      keyv.stats.set();
    };
    return { raw, ttl: ownTtl, stored };
  }

  close(): void {
    this.viaKeyv.close();
  }

  /** Judged anew in each turn, since a hook can be added at any time. */
  private get isDirect(): boolean {
    if (this.isDirectThisTurn === undefined) {
      this.isDirectThisTurn = this.isOnlyStore && hasDefaults(this.cache, this.redis.keyv);
      queueMicrotask(() => (this.isDirectThisTurn = undefined));
    }
    return this.isDirectThisTurn;
  }

  private getDirectly(keys: string[]): Promise<unknown[]> {
    return this.reported(this.mget(keys)).then((values) => values.map(unwrap));
  }

  // MGET, because GET would fail on a foreign key of another type.
  private mget(keys: string[]): Promise<unknown[]> {
    const { redis } = this;
    const redisKeys = keys.map((key) => redis.keyOf(key));
    return redis.sendForAll(redisKeys, (some) =>
      redis.send<unknown[]>(some[0]!, ['MGET', ...some]),
    );
  }

  private async getViaKeyv(keys: string[]): Promise<unknown[]> {
    const { redis } = this;
    if (redis.isCluster) await redis.connect();
    const avoidsReplicas =
      this.isOnlyStore && redis.mayReadReplicas && !isOverridden(this.cache, redis.keyv, 'read');
    const values = await (avoidsReplicas ? this.getFromPrimary(keys) : this.viaKeyv.get(keys));
    // Of an entry that was written directly, by a replica without hooks, Keyv shows only the head.
    const isHead = (value: unknown) => typeof value === 'string' && value.length === HEAD_LENGTH;
    const partial = keys.filter((_, i) => isHead(values[i]));
    if (partial.length === 0) return values;
    const whole = await this.getDirectly(partial);
    return values.map((value) => (isHead(value) ? whole.shift() : value));
  }

  /** What Keyv's `get` does, but never on a replica. */
  private async getFromPrimary(keys: string[]): Promise<unknown[]> {
    const { keyv } = this.redis;
    for (const key of keys) keyv.hooks.trigger('preGet', { key: prefixedKey(keyv, key) });
    const raws = await this.reported(this.mget(keys));
    const finish = async (key: string, index: number) => {
      const raw = raws[index];
      const data =
        typeof raw === 'string'
          ? await keyv.deserializeData(raw).catch(() => undefined)
          : undefined;
      keyv.hooks.trigger('postGet', { key: prefixedKey(keyv, key), value: data });
      keyv.stats.hitsOrMisses([data]);
      return data?.value;
    };
    return Promise.all(keys.map(finish));
  }

  /** Tells the Keyv's listeners of a failure, as its adapter would. */
  private reported<T>(call: Promise<T>): Promise<T> {
    return call.catch((error: unknown) => {
      this.redis.keyv.emit('error', error instanceof Error ? error : new Error(messageOf(error)));
      throw error;
    });
  }
}

/** JSON that Keyv can parse, with the body beside its `value`, so that it is not escaped again. */
function wrap({ head, body }: EntryText): string {
  return `${BEFORE_HEAD}${head}${BEFORE_BODY}${body}}`;
}

function unwrap(raw: unknown): unknown {
  if (typeof raw !== 'string') return undefined;
  if (raw.startsWith(BEFORE_HEAD) && raw.startsWith(BEFORE_BODY, HEAD_END) && raw.endsWith('}')) {
    const body = raw.slice(HEAD_END + BEFORE_BODY.length, -1);
    return new EntryText(raw.slice(BEFORE_HEAD.length, HEAD_END), body);
  }
  try {
    return (JSON.parse(raw) as { value?: unknown }).value;
  } catch {
    return undefined;
  }
}
