import { randomUUID } from 'node:crypto';
import { ignore } from '../../../support/maybe-async.js';
import { type SerializedEntry, SharedStore, type StoreParts } from '../shared-store.js';
import type { Claim, Lease, Leases, Settlement, TimeBudget } from '../store.js';
import { pagesOf } from '../store-guard.js';
import type { KeyvRedis } from './keyv-redis.js';
import { leaseKeyOf, type RedisBackend } from './redis-backend.js';

// MGET, because GET would fail on a foreign key of another type.
const CLAIM = `
  local claims = {}
  for i, lease in ipairs(KEYS) do
    if ARGV[3] == 'take over' then redis.call('DEL', lease) end
    redis.call('SET', lease, ARGV[1], 'NX', 'PX', ARGV[2])
    claims[i] = { redis.call('MGET', lease)[1] or '', redis.call('PTTL', lease) }
  end
  return claims`;
const RENEW = `
  for i, lease in ipairs(KEYS) do
    if redis.call('GET', lease) == ARGV[i + 1] then redis.call('PEXPIRE', lease, ARGV[1]) end
  end
  return {}`;
// For each key: the entry and its lease in KEYS, and the token, the text and its ttl in ARGV.
const SETTLE = `
  local held = {}
  for i = 1, #KEYS / 2 do
    local text = ARGV[3 * i - 1]
    held[i] = 0
    if redis.call('GET', KEYS[2 * i]) == ARGV[3 * i - 2] then
      if text ~= '' then redis.call('SET', KEYS[2 * i - 1], text, 'PX', ARGV[3 * i]) end
      held[i] = redis.call('DEL', KEYS[2 * i])
    end
  end
  return held`;

/**
 * Redis, where only the holder of a key's lease can write its entry. An invalidation deletes the
 * lease with the entry, so no run that began before it can write, however late its write arrives.
 */
export class LeasedStore extends SharedStore implements Leases {
  override readonly leases: Leases = this;
  private readonly backend: RedisBackend;
  private readonly held = new Set<Lease>();
  private renewal: NodeJS.Timeout | undefined = undefined;

  constructor(
    parts: StoreParts & { backend: RedisBackend },
    private readonly redis: KeyvRedis,
    private readonly duration: number,
  ) {
    super(parts);
    this.backend = parts.backend;
  }

  async claim(
    keys: readonly string[],
    budget: TimeBudget,
    takeOver = false,
  ): Promise<Claim[] | undefined> {
    const token = randomUUID();
    const asked: { page: string[]; claiming: Promise<unknown> }[] = [];
    const claimPage = async (page: string[]) => {
      const claiming = this.acquire(page, token, takeOver);
      asked.push({ page, claiming });
      // The read comes second, so that it sees what an earlier holder has left.
      const reading = this.redis.isSharded ? claiming.then(() => this.get(page)) : this.get(page);
      const [holders, entries] = await Promise.all([claiming, reading]);
      return holders.map(([holder, heldFor], i): Claim => {
        const lease = holder === token ? { key: page[i]!, token } : undefined;
        return { entry: entries[i], holder, heldFor, lease };
      });
    };
    const pages = pagesOf(keys, this.backend.pageSize);
    const answers = await this.parts.guard.tryPages(
      'lease',
      pages,
      claimPage,
      budget,
      'for the answer',
    );
    const claims = answers.flatMap((page) => page ?? []);
    if (claims.length === keys.length) {
      for (const { lease } of claims) if (lease) this.startRenewing(lease);
      return claims;
    }
    // A lease granted after we stopped waiting would keep every process out until it ran out.
    for (const { page, claiming } of asked) void this.releaseAfter(claiming, page, token);
    return undefined;
  }

  async settle(
    settlements: readonly Settlement[],
    budget: TimeBudget,
  ): Promise<boolean[] | undefined> {
    for (const { lease } of settlements) this.stopRenewing(lease);
    const withEntries = settlements.flatMap(({ lease: { key }, entry }) =>
      entry ? { key, entry } : [],
    );
    const entries = new Map(this.serialize(withEntries).map((entry) => [entry.key, entry]));
    const pages = pagesOf(
      settlements.map(({ lease }) => lease),
      this.backend.pageSize,
    );
    const release = (page: Lease[]) =>
      this.release(
        page,
        page.flatMap(({ key }) => entries.get(key) ?? []),
      );
    const answers = await this.parts.guard.tryPages('lease', pages, release, budget);
    if (answers.includes(undefined)) return undefined;
    return answers.flatMap((page) => page!.map(({ wasHeld }) => wasHeld));
  }

  override close(): void {
    for (const lease of this.held) this.stopRenewing(lease);
    super.close();
  }

  // In two steps, so that a write that hangs cannot take effect after a later invalidation.
  protected override async replace(entries: SerializedEntry[]): Promise<string[]> {
    const { guard } = this.parts;
    const token = randomUUID();
    const keys = entries.map(({ key }) => key);
    let claiming: Promise<unknown> | undefined;
    try {
      await guard.call('lease', () => (claiming = this.acquire(keys, token, true)));
      const leases = keys.map((key) => ({ key, token }));
      const outcomes = await guard.call('write', () => this.release(leases, entries));
      return keys.filter((_, i) => outcomes[i]!.isStored);
    } catch (error) {
      if (claiming) void this.releaseAfter(claiming, keys, token);
      throw error;
    }
  }

  /** For each key: who has its lease now, and for how long. */
  private acquire(keys: string[], token: string, takeOver: boolean): Promise<[string, number][]> {
    const { redis } = this;
    const args = [token, String(this.duration), takeOver ? 'take over' : ''];
    const leaseKeys = keys.map((key) => leaseKeyOf(redis.keyOf(key)));
    return redis.sendForAll(leaseKeys, (some) => redis.run(CLAIM, [...some], args));
  }

  /** Writes the entries whose leases are still held, and gives all the leases back. */
  private async release(leases: readonly Lease[], entries: readonly SerializedEntry[]) {
    const { redis, backend } = this;
    const items = entries.length > 0 ? await this.itemsOf(entries) : [];
    const raws = new Map(
      items.length > 0
        ? await Promise.all(
            items.map(async (item) => [item.key, await backend.rawItemOf(item)] as const),
          )
        : [],
    );
    const held = await redis.sendForAll(leases, (some) => {
      const keys = some.map(({ key }) => redis.keyOf(key)).flatMap((key) => [key, leaseKeyOf(key)]);
      const args = some.flatMap(({ key, token }) => {
        const { raw = '', ttl = 0 } = raws.get(key) ?? {};
        return [token, raw, String(ttl)];
      });
      return redis.run<number[]>(SETTLE, keys, args);
    });
    return leases.map(({ key }, i) => {
      const wasHeld = held[i] === 1;
      if (wasHeld) raws.get(key)?.stored?.();
      return { wasHeld, isStored: wasHeld && raws.has(key) };
    });
  }

  private async releaseAfter(
    claiming: Promise<unknown>,
    keys: string[],
    token: string,
  ): Promise<void> {
    // On a cluster, one server may have granted what another failed to.
    const mayHold = await claiming.then(
      () => true,
      () => this.redis.isSharded,
    );
    if (!mayHold || !this.redis.isOpen) return;
    const leases = keys.map((key) => ({ key, token }));
    await this.parts.guard.call('lease', () => this.release(leases, [])).catch(ignore);
  }

  private startRenewing(lease: Lease): void {
    this.held.add(lease);
    this.renewal ??= setInterval(() => this.renew(), this.duration / 3).unref();
  }

  private stopRenewing(lease: Lease): void {
    this.held.delete(lease);
    if (this.held.size > 0) return;
    clearInterval(this.renewal);
    this.renewal = undefined;
  }

  private renew(): void {
    const { redis } = this;
    const { guard } = this.parts;
    const renewPage = (page: Lease[]) =>
      redis.sendForAll(page, (some) => {
        const keys = some.map(({ key }) => leaseKeyOf(redis.keyOf(key)));
        return redis.run<never[]>(RENEW, keys, [
          String(this.duration),
          ...some.map(({ token }) => token),
        ]);
      });
    const pages = pagesOf([...this.held], this.backend.pageSize);
    void guard.tryPages('lease', pages, renewPage, { remaining: guard.timeout });
  }
}
