import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { ignore } from '../../../support/maybe-async.js';
import type { InvalidationRecords } from '../backend.js';
import type { Entry, Mark, Phase } from '../store.js';
import type { StoreGuard } from '../store-guard.js';
import { tagId } from '../tag-log.js';
import { InvalidationLog } from './invalidation-log.js';
import type { KeyvRedis } from './keyv-redis.js';

/** How many milliseconds a run is assumed to take at most, until a longer one is seen. */
const USUAL_RUN = 30_000;
const TIER_SYNC_INTERVAL = 1_000;

interface Workflow {
  readonly workflow: string;
  readonly ttl: number;
  readonly hasOnlyRedis: boolean;
}

/**
 * One workflow's use of the log. An entry has the log's position from before its run, and is valid
 * while the log has no later `clear` of the workflow and no later invalidation of its tags.
 */
export class RedisRecords implements InvalidationRecords {
  readonly owner: InvalidationLog;
  private readonly id: string;
  private longestRun = USUAL_RUN;
  private firstEpoch: string | undefined = undefined;
  private tierSyncedAt = -Infinity;

  constructor(
    redis: KeyvRedis,
    private readonly guard: StoreGuard,
    private readonly settings: Workflow,
  ) {
    this.owner = InvalidationLog.of(redis);
    this.id = tagId(settings.workflow);
  }

  get mark(): Mark | undefined {
    const { head } = this.owner;
    this.firstEpoch ??= head?.epoch;
    return head && [head.epoch, head.last];
  }

  get updateMark(): (() => Promise<void>) | undefined {
    const log = this.owner;
    if (log.isJustSynced && log.livesFor(this.lifetime)) return undefined;
    return async () => {
      if (!log.isJustSynced) await log.sync();
      if (!log.livesFor(this.lifetime)) await log.keepFor(2 * this.lifetime);
    };
  }

  async keepValid(reading: Promise<(Entry | undefined)[]>): Promise<(Entry | undefined)[]> {
    const log = this.owner;
    const { hasOnlyRedis } = this.settings;
    const isFromTier = !hasOnlyRedis && (await this.isFromMemoryTier(reading));
    const syncsTags = log.followsTags && !isFromTier;
    // The log is read along with the entries, in the same round trip.
    const syncing = isFromTier || (hasOnlyRedis ? log.syncAtEndOfTurn() : log.sync());
    const [entries] = await Promise.all([reading, syncing]);
    if (!syncsTags && entries.some((entry) => entry?.tags)) {
      log.followsTags = true;
      await log.sync();
    }
    return entries.map((entry) => (entry && this.isValid(entry) ? entry : undefined));
  }

  async areValid(entries: readonly Entry[]): Promise<boolean[]> {
    this.owner.followsTags ||= entries.some(({ tags }) => tags);
    await this.owner.sync();
    return entries.map((entry) => this.isValid(entry));
  }

  prepare(entries: readonly Entry[]): (Entry | undefined)[] {
    return entries.map((entry) => {
      this.longestRun = Math.max(this.longestRun, Math.ceil(entry.storedAt - entry.startedAt));
      if (entry.tags) this.owner.followsTags = true;
      return entry.mark !== undefined && this.isValid(entry) ? entry : undefined;
    });
  }

  /** Judges by this process's copy of the log, which may be behind. */
  isValid({ mark, tags }: Entry): boolean {
    const { head, tags: log, suspended } = this.owner;
    this.firstEpoch ??= head?.epoch;
    // An entry without a position, as in format 1, counts as older than every invalidation.
    const [epoch, position] = typeof mark === 'object' ? mark : [this.firstEpoch, 0];
    if (epoch !== head?.epoch || suspended.hasAnyOf(tags)) return false;
    return (head?.clears[this.id] ?? 0) <= position && !log.hasSince(position, tags);
  }

  async dropTags(tags: readonly string[], phase?: Phase): Promise<void> {
    const epoch = await this.owner.append({ tags, phase }, this.lifetime);
    this.firstEpoch ??= epoch;
  }

  async clear(): Promise<void> {
    const epoch = await this.guard.call('delete', () =>
      this.owner.append({ clear: this.id }, this.lifetime),
    );
    this.firstEpoch ??= epoch;
  }

  close(): void {}

  /** How long the log must last from the start of a run, to outlive its entry. */
  private get lifetime(): number {
    return Math.min(this.settings.ttl + this.longestRun, Number.MAX_SAFE_INTEGER);
  }

  /** A memory tier is there to save the round trip, so its hits check the log in the background. */
  private async isFromMemoryTier(reading: Promise<(Entry | undefined)[]>): Promise<boolean> {
    const log = this.owner;
    const found = await Promise.race([reading, setImmediate(undefined)]);
    if (!found?.every((entry) => entry?.mark?.[0] === log.head?.epoch) || !log.isCurrent)
      return false;
    if (performance.now() - this.tierSyncedAt > TIER_SYNC_INTERVAL) {
      this.tierSyncedAt = performance.now();
      log.sync().catch(ignore);
    }
    return true;
  }
}
