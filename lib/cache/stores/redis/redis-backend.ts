import type { Cache } from 'cache-manager';
import type { MaybePromise } from '../../../support/maybe-async.js';
import { messageOf } from '../../../support/text.js';
import type { Backend, Item } from '../backend.js';
import { EntryText, HEAD_LENGTH } from '../entry-format.js';
import { KeyvBackend } from '../keyv-backend.js';
import {
  getThrough,
  hasDefaults,
  hooksOf,
  isOverridden,
  type RawItem,
  rawItemOf,
} from '../keyv-internals.js';
import type { KeyvRedis } from './keyv-redis.js';
import { isSlotMoving } from './replies.js';

/** Reads of one turn share an MGET up to this size, so that Redis and Node work side by side. */
const KEYS_PER_MGET = 16;
const BEFORE_HEAD = '{"value":"';
const BEFORE_BODY = '","entry":';
const HEAD_END = BEFORE_HEAD.length + HEAD_LENGTH;

export const leaseKeyOf = (redisKey: string) => `${redisKey}/lease`;

/**
 * Reads and writes entries in Redis. It sends commands on the client itself, which is faster,
 * unless that would skip a hook or a setting of the user's. Then it goes through Keyv.
 */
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
    // @keyv/redis's `getMany` does not follow a slot that has moved, so it is used only if the user
    // has a hook for it.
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

  set(items: readonly Item[]): Promise<unknown> {
    const { redis } = this;
    if (!this.isDirect) return this.connectCluster().then(() => this.viaKeyv.set(items));
    const setOne = ({ key, text, ttl }: Item) => {
      const redisKey = redis.keyOf(key);
      return redis.send(redisKey, ['SET', redisKey, wrap(text), 'PX', String(ttl)]);
    };
    return this.reported(items.length === 1 ? setOne(items[0]!) : Promise.all(items.map(setOne)));
  }

  async delete(keys: readonly string[], sparesLeases = false): Promise<void> {
    const { redis } = this;
    const command = redis.adapter.useUnlink ? 'UNLINK' : 'DEL';
    const unlink = (redisKeys: string[]) => redis.send(redisKeys[0]!, [command, ...redisKeys]);
    const deleting = redis.sendForAll(keys, async (some) => {
      const entries = some.map((key) => redis.keyOf(key));
      const leases = sparesLeases ? [] : entries.map(leaseKeyOf);
      await unlink([...entries, ...leases]).catch(async (error: unknown) => {
        if (!isSlotMoving(error)) throw error;
        // The lease goes first, so that its holder cannot write between the two.
        for (const key of [...leases, ...entries]) await unlink([key]);
      });
      return [];
    });
    if (this.isDirect) return void (await this.reported(deleting));
    await Promise.all([deleting, this.connectCluster().then(() => this.viaKeyv.delete(keys))]);
  }

  /** What Keyv's `set` would write, for a script that writes in its place. */
  rawItemOf({ key, text, ttl }: Item): MaybePromise<RawItem> {
    if (this.isDirect) return { raw: wrap(text), ttl };
    return rawItemOf(this.redis.keyv, { key, value: text.toString(), ttl });
  }

  close(): void {
    this.viaKeyv.close();
  }

  /** Whether Keyv can be skipped. It is checked again and again, since a hook can be added later. */
  private get isDirect(): boolean {
    if (this.isDirectThisTurn === undefined) {
      this.isDirectThisTurn = this.isOnlyStore && hasDefaults(this.cache, this.redis.keyv);
      queueMicrotask(() => (this.isDirectThisTurn = undefined));
    }
    return this.isDirectThisTurn;
  }

  /** Keyv's commands fail if several of them are a cluster client's first use. */
  private async connectCluster(): Promise<void> {
    if (this.redis.isCluster) await this.redis.connect();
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
    await this.connectCluster();
    const avoidsReplicas =
      this.isOnlyStore && redis.mayReadReplicas && !isOverridden(this.cache, redis.keyv, 'read');
    const values = await (avoidsReplicas
      ? getThrough(redis.keyv, keys, () => this.reported(this.mget(keys)))
      : this.viaKeyv.get(keys));
    // A replica without hooks writes the body beside Keyv's `value`, so Keyv gives only the head of
    // such an entry. It is read again, directly.
    const isHead = (value: unknown) => typeof value === 'string' && value.length === HEAD_LENGTH;
    const partial = keys.filter((_, i) => isHead(values[i]));
    if (partial.length === 0) return values;
    const whole = await this.getDirectly(partial);
    return values.map((value) => (isHead(value) ? whole.shift() : value));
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
