import { randomUUID } from 'node:crypto';
import type { KeyvRedis } from './keyv-redis.js';
import { type StoreParts, SharedStore } from './shared-store.js';
import type { Claim, Lease, Leases, TimeBudget, Settlement } from './store.js';

// MGET, because GET would fail on a foreign key of another type.
const CLAIM = `
  redis.call('SET', KEYS[2], ARGV[1], 'NX', 'PX', ARGV[2])
  local found = redis.call('MGET', KEYS[1], KEYS[2])
  return { found[2] or '', redis.call('PTTL', KEYS[2]), found[1] }`;
const RENEW = `
  if redis.call('GET', KEYS[2]) ~= ARGV[1] then return 0 end
  return redis.call('PEXPIRE', KEYS[2], ARGV[2])`;
const SETTLE = `
  if redis.call('GET', KEYS[2]) ~= ARGV[1] then return 0 end
  if ARGV[2] ~= '' then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
  return redis.call('DEL', KEYS[2])`;
const INVALIDATE = `return redis.call('DEL', KEYS[1], KEYS[2])`;

/**
 * Redis, where only the holder of a key's lease can write its entry. An invalidation deletes the
 * lease with the entry, so no run that began before it can write, however late its write arrives.
 */
export class LeasedStore extends SharedStore implements Leases {
  readonly leases: Leases = this;
  private readonly held = new Set<Lease>();
  private renewal: NodeJS.Timeout | undefined = undefined;

  constructor(
    parts: StoreParts,
    isBatch: boolean,
    private readonly redis: KeyvRedis,
    private readonly duration: number,
  ) {
    super(parts, isBatch);
  }

  async claim(keys: readonly string[], budget: TimeBudget): Promise<Claim[] | undefined> {
    if (budget.remaining <= 0) return undefined;
    let asked: Promise<Claim>[] = [];
    const work = () => Promise.all((asked = keys.map((key) => this.claimOne(key))));
    const claims = await this.parts.guard.tryCall('lease', work, budget);
    for (const { lease } of claims ?? []) if (lease) this.startRenewing(lease);
    // A lease granted after we stopped waiting would keep every process out until it ran out.
    if (!claims) void Promise.allSettled(asked).then((late) => this.releaseLateClaims(late));
    return claims;
  }

  settle(settlements: readonly Settlement[], budget: TimeBudget): Promise<boolean[] | undefined> {
    for (const { lease } of settlements) this.stopRenewing(lease);
    const work = () => Promise.all(settlements.map((settlement) => this.settleOne(settlement)));
    return this.parts.guard.tryCall('lease', work, budget);
  }

  override async delete(keys: readonly string[]): Promise<void> {
    const work = () => Promise.all(keys.map((key) => this.redis.run(INVALIDATE, key)));
    await this.parts.guard.call('delete', work);
  }

  override close(): void {
    for (const lease of this.held) this.stopRenewing(lease);
    super.close();
  }

  private async claimOne(key: string): Promise<Claim> {
    const token = randomUUID();
    const reply = await this.redis.run(CLAIM, key, token, this.duration);
    const [holder, heldFor, stored] = reply as [string, number, unknown];
    const entry = this.parts.format.read(key, await this.redis.unwrap(stored));
    return { entry, holder, heldFor, lease: holder === token ? { key, token } : undefined };
  }

  private async settleOne({ lease: { key, token }, entry }: Settlement): Promise<boolean> {
    const { format, ttl } = this.parts;
    const value = entry && format.write(key, entry);
    const stored = value === undefined ? '' : await this.redis.wrap(value, ttl);
    return (await this.redis.run(SETTLE, key, token, stored, ttl)) === 1;
  }

  private releaseLateClaims(claims: PromiseSettledResult<Claim>[]): void {
    const late = claims.flatMap(
      (claim) => (claim.status === 'fulfilled' && claim.value.lease) || [],
    );
    if (late.length === 0) return;
    const work = () => Promise.all(late.map((lease) => this.settleOne({ lease })));
    this.parts.guard.call('lease', work).catch(() => undefined);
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
    const renewOne = ({ key, token }: Lease) => this.redis.run(RENEW, key, token, this.duration);
    const work = () => Promise.all([...this.held].map(renewOne));
    void this.parts.guard.tryCall('lease', work, { remaining: 0 });
  }
}
