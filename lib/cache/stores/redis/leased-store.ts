import { randomUUID } from 'node:crypto';
import { ignore, isThenable } from '../../../support/maybe-async.js';
import type { StoreParts } from '../backend.js';
import type { SerializedEntry } from '../entry-writes.js';
import type { RawItem } from '../keyv-internals.js';
import { SharedStore } from '../shared-store.js';
import type { Claim, Entry, Lease, Leases, Settled, Settlement, TimeBudget } from '../store.js';
import { pagesOf } from '../store-guard.js';
import { AbandonedLeases } from './abandoned-leases.js';
import { ChangeMarkers } from './change-markers.js';
import type { KeyvRedis } from './keyv-redis.js';
import { CLAIM, RELEASE, RENEW, SETTLE } from './lease-scripts.js';
import { leaseKeyOf, type RedisBackend } from './redis-backend.js';
import { cannotWrite } from './replies.js';

/**
 * Redis, where only the holder of a key's lease can write its entry. An invalidation deletes the
 * lease with the entry, so no run that began before it can write, however late its write arrives.
 */
export class LeasedStore extends SharedStore implements Leases {
  override readonly leases: Leases = this;
  private readonly backend: RedisBackend;
  private readonly held = new Set<Lease>();
  private readonly abandoned: AbandonedLeases;
  private readonly markers: ChangeMarkers;
  private renewal: NodeJS.Timeout | undefined = undefined;

  constructor(
    parts: StoreParts & { backend: RedisBackend },
    private readonly redis: KeyvRedis,
    private readonly duration: number,
  ) {
    super(parts);
    this.backend = parts.backend;
    this.markers = new ChangeMarkers(redis);
    // A command would open a connection that the app has closed.
    this.abandoned = new AbandonedLeases(duration, async (leases) => {
      if (!redis.isOpen) throw new Error('The connection to Redis is closed.');
      return this.release(leases);
    });
  }

  async claim(
    keys: readonly string[],
    budget: TimeBudget,
    takeOver = false,
  ): Promise<Claim[] | undefined> {
    // This goes first, so that the claim does not find a lease of our own in its way.
    this.abandoned.retry(keys);
    const token = randomUUID();
    const asked: { page: string[]; claiming: Promise<unknown> }[] = [];
    const claimPage = async (page: string[]) => {
      if (takeOver) this.markers.leave(page);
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
    for (const { page, claiming } of asked) this.abandonAfter(claiming, page, token);
    return undefined;
  }

  async settle(
    settlements: readonly Settlement[],
    budget: TimeBudget,
  ): Promise<Settled[] | undefined> {
    for (const { lease } of settlements) this.stopRenewing(lease);
    const entries = new Map<string, SerializedEntry>();
    for (const { lease, entry } of settlements) {
      const [storable] = entry ? this.writes.serialize([{ key: lease.key, entry }]) : [];
      if (storable) entries.set(lease.key, storable);
    }
    const pages = pagesOf(
      settlements.map(({ lease }) => lease),
      this.backend.pageSize,
    );
    const unsent = new Set(pages);
    const settlePage = (page: Lease[]) => {
      unsent.delete(page);
      const own = page.map(({ key }) => entries.get(key)).filter((entry) => entry !== undefined);
      return this.writeOrRelease(page, own);
    };
    const answers = await this.parts.guard.tryPages('lease', pages, settlePage, budget);
    // The guard makes no call during a pause.
    for (const page of unsent) this.abandoned.add(page);
    if (answers.includes(undefined)) return undefined;
    return answers.flatMap((page) => page!);
  }

  override close(): void {
    this.abandoned.close();
    this.abandoned.add([...this.held]);
    for (const lease of this.held) this.stopRenewing(lease);
    super.close();
  }

  protected override get(keys: string[]): Promise<(Entry | undefined)[]> {
    const { owedDeletes } = this;
    if (owedDeletes.isEmpty) return super.get(keys);
    // Asked before the read, since a delete that succeeds meanwhile may come too late for it.
    const validFrom = keys.map((key) => owedDeletes.validFrom(key));
    const unlessOwed = (entry: Entry | undefined, index: number) =>
      entry && entry.startedAt >= validFrom[index]! ? entry : undefined;
    return super.get(keys).then((entries) => entries.map(unlessOwed));
  }

  // Takes the leases first and writes under them, so that a write that hangs cannot take effect
  // after a later invalidation.
  protected override async replace(
    entries: SerializedEntry[],
    isFromLoad: boolean,
  ): Promise<string[]> {
    const { markers } = this;
    const { guard } = this.parts;
    const token = randomUUID();
    const keys = entries.map(({ key }) => key);
    let claiming: Promise<unknown> | undefined;
    try {
      const current = await guard.call('lease', async () => {
        if (!isFromLoad) markers.leave(keys);
        await (claiming = this.acquire(keys, token, true));
        return isFromLoad ? markers.unchangedAmong(entries) : entries;
      });
      const leases = keys.map((key) => ({ key, token }));
      const outcomes = await guard.call('write', () => this.writeOrRelease(leases, current));
      return keys.filter((_, i) => outcomes[i]!.isStored);
    } catch (error) {
      if (claiming) this.abandonAfter(claiming, keys, token);
      throw error;
    }
  }

  protected override removePage(keys: readonly string[], sparesLeases: boolean): Promise<unknown> {
    this.markers.leave(keys);
    return super.removePage(keys, sparesLeases);
  }

  /** For each key: who has its lease now, and for how long. */
  private acquire(keys: string[], token: string, takeOver: boolean): Promise<[string, number][]> {
    const { redis } = this;
    const args = [token, String(this.duration), takeOver ? 'take over' : ''];
    const leaseKeys = keys.map((key) => leaseKeyOf(redis.keyOf(key)));
    return redis.sendForAll(leaseKeys, (some) => redis.run(CLAIM, [...some], args));
  }

  /** Gives all the leases back, now or later, whether or not the entries can be written. */
  private async writeOrRelease(leases: readonly Lease[], entries: readonly SerializedEntry[]) {
    try {
      return await this.writeAndRelease(leases, entries);
    } catch (error) {
      const held = cannotWrite(error) ? await this.release(leases).catch(ignore) : undefined;
      if (!held) {
        this.abandoned.add(leases);
        throw error;
      }
      this.parts.guard.failed('write', error);
      return held.map((wasHeld) => ({ wasHeld: wasHeld === 1, isStored: false }));
    }
  }

  /** Writes the entries whose leases are still held, and gives all the leases back. */
  private async writeAndRelease(leases: readonly Lease[], entries: readonly SerializedEntry[]) {
    const { redis, backend } = this;
    const raws = new Map<string, RawItem>();
    for (const item of entries.length > 0 ? await this.writes.itemsOf(entries) : []) {
      const raw = backend.rawItemOf(item);
      raws.set(item.key, isThenable(raw) ? await raw : raw);
    }
    const held = await redis.sendForAll(leases, (some) => {
      const keys: string[] = [];
      const args: string[] = [];
      for (const { key, token } of some) {
        const redisKey = redis.keyOf(key);
        const item = raws.get(key);
        keys.push(redisKey, leaseKeyOf(redisKey));
        args.push(token, item?.raw ?? '', String(item?.ttl ?? 0));
      }
      return redis.run<number[]>(SETTLE, keys, args);
    });
    return leases.map(({ key }, i) => {
      const wasHeld = held[i] === 1;
      if (wasHeld) raws.get(key)?.stored?.();
      return { wasHeld, isStored: wasHeld && raws.has(key) };
    });
  }

  /** Gives 1 for each lease that was still held. */
  private release(leases: readonly Lease[]): Promise<number[]> {
    const { redis } = this;
    return redis.sendForAll(leases, (some) => {
      const keys = some.map(({ key }) => leaseKeyOf(redis.keyOf(key)));
      const tokens = some.map(({ token }) => token);
      return redis.run<number[]>(RELEASE, keys, tokens);
    });
  }

  /** A claim that failed may have been granted in part, or only its answer may have been lost. */
  private abandonAfter(claiming: Promise<unknown>, keys: string[], token: string): void {
    const abandon = () => this.abandoned.add(keys.map((key) => ({ key, token })));
    claiming.then(abandon, abandon);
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
