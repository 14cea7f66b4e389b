import { performance } from 'node:perf_hooks';
import { messageOf } from '../../../support/text.js';
import { TagLog } from '../tag-log.js';
import type { KeyvRedis } from './keyv-redis.js';
import {
  APPEND,
  argumentsOf,
  type Head,
  type Invalidation,
  newHead,
  parseHead,
  parseRecord,
} from './log-format.js';
import { SuspendedTags } from './suspended-tags.js';

export const LOG_KEY = 'typed-workflow/invalidations';
/** This many records are asked for with every read of the head, to save a second round trip. */
const RECORDS_AHEAD = 4;
const RECORDS_PER_CALL = 500;

const logs = new WeakMap<KeyvRedis, InvalidationLog>();
const tagsByEpoch = new Map<string, WeakRef<TagLog>>();

/**
 * Every `invalidateTags` and `clear` on one Redis, in the order in which Redis saw them, and this
 * process's copy of that. The log is one key, so Redis evicts all of it or none. A log that is
 * made anew has a new epoch, which makes every earlier entry a miss.
 */
export class InvalidationLog {
  /** The head as it was last read, or `undefined` if there was no log. */
  head: Head | undefined = undefined;
  /** The records are copied here only once `followsTags` is set, since most apps have no tags. */
  tags = new TagLog();
  suspended = new SuspendedTags();
  followsTags = false;
  /** Changes whenever the copy does. */
  revision = 1;
  /** Whether the copy came from Redis in this very turn of the event loop. */
  isJustSynced = false;

  private headText: string | null = null;
  /** The first record that has not been copied, and the position of the one before it. */
  private nextRecord = 0;
  private copiedUpTo = 0;
  private livesUntil = 0;
  /** Reads are numbered, so that an answer that was overtaken by a later one is ignored. */
  private asked = 0;
  private answered = 0;
  private changes = 1;
  private syncedChanges = 0;
  private syncOfTurn: Promise<void> | undefined = undefined;
  private catchingUp: Promise<void> | undefined = undefined;

  private constructor(private readonly redis: KeyvRedis) {}

  static of(redis: KeyvRedis): InvalidationLog {
    if (!logs.has(redis)) logs.set(redis, new InvalidationLog(redis));
    return logs.get(redis)!;
  }

  /** Whether the copy has every change that this process has made or has been told of. */
  get isCurrent(): boolean {
    return this.syncedChanges === this.changes;
  }

  noteChange(): void {
    this.changes++;
    this.isJustSynced = false;
  }

  /** Brings the copy up to what Redis has now. The calls of one turn share a read. */
  sync(): Promise<void> {
    return this.redis.endOfTurn().then(() => this.syncAtEndOfTurn());
  }

  /**
   * `sync` for a caller that `endOfTurn()` has just resumed. All of those asked before the turn
   * ended, so they can share the read that the first of them sends.
   */
  syncAtEndOfTurn(): Promise<void> {
    if (!this.syncOfTurn) {
      this.syncOfTurn = this.syncNow();
      void Promise.resolve().then(() => (this.syncOfTurn = undefined));
    }
    return this.syncOfTurn;
  }

  livesFor(ms: number): boolean {
    return this.head !== undefined && performance.now() + ms <= this.livesUntil;
  }

  /** Makes the log if there is none, and keeps it for `ms`. A server may forbid scripts, so it uses none. */
  async keepFor(ms: number): Promise<void> {
    const since = performance.now();
    const [, remaining] = await Promise.all([
      this.send('HSETNX', 'head', newHead()),
      this.send<number>('PTTL'),
    ]);
    const lifetime = Math.max(remaining, ms);
    await Promise.all([remaining < ms && this.send('PEXPIRE', String(ms)), this.sync()]);
    this.livesUntil = since + lifetime;
  }

  /** Gives the log's epoch. */
  async append(invalidation: Invalidation, lifetime: number): Promise<string> {
    const args = argumentsOf(invalidation, lifetime);
    try {
      return await this.redis.run<string>(APPEND, [this.redis.keyOf(LOG_KEY)], args);
    } finally {
      this.noteChange();
    }
  }

  private async syncNow(): Promise<void> {
    const { changes, followsTags } = this;
    await this.fetch(followsTags ? RECORDS_AHEAD : 0);
    const { epoch, next = 0 } = this.head ?? {};
    while (followsTags && this.nextRecord < next && this.head?.epoch === epoch) {
      const count = Math.min(next - this.nextRecord, RECORDS_PER_CALL);
      await (this.catchingUp ??= this.fetch(count).finally(() => (this.catchingUp = undefined)));
    }
    this.syncedChanges = Math.max(this.syncedChanges, changes);
    this.isJustSynced = this.isCurrent;
    process.nextTick(() => (this.isJustSynced = false));
  }

  private async fetch(count: number): Promise<void> {
    const turn = ++this.asked;
    const from = this.nextRecord;
    const fields = Array.from({ length: count }, (_, i) => String(from + i));
    const [text = null, ...records] = await this.send<(string | null)[]>(
      'HMGET',
      'head',
      ...fields,
    ).catch((error: unknown) => {
      if (messageOf(error).startsWith('WRONGTYPE')) return ['another type'];
      throw error;
    });
    if (turn < this.answered) return;
    this.answered = turn;
    if ((text === this.headText || this.adopt(text)) && this.copy(records, from)) return;
    // The log is damaged, or a failover has lost invalidations that this process saw in it. No entry
    // can be trusted then, and deleting the log makes all of them misses.
    this.adopt(null);
    await this.send('DEL');
  }

  /** Takes over a head that has changed. Gives `false` if it is damaged, or has gone backwards. */
  private adopt(text: string | null): boolean {
    const [before, head] = [this.head, text === null ? undefined : parseHead(text)];
    if (text !== null && !head) return false;
    if (head && head.epoch === before?.epoch) {
      if (head.last < before.last || head.next < before.next) return false;
      if (Object.entries(before.clears).some(([id, at]) => !(head.clears[id]! >= at))) return false;
    } else {
      this.tags = head ? tagsOfEpoch(head.epoch) : new TagLog();
      this.suspended = new SuspendedTags();
      this.nextRecord = this.copiedUpTo = this.livesUntil = 0;
    }
    this.head = head;
    this.headText = text;
    this.revision++;
    return true;
  }

  /** `false` if the records do not continue those that were copied before. */
  private copy(records: (string | null)[], from: number): boolean {
    const { head, tags } = this;
    if (!head || records.length === 0) return true;
    tags.forgetUpTo(head.trimmed);
    this.copiedUpTo = Math.max(this.copiedUpTo, head.trimmed);
    this.nextRecord = Math.max(this.nextRecord, head.first);
    for (; this.nextRecord < head.next; this.nextRecord++) {
      const record = records[this.nextRecord - from];
      if (record === undefined) return true;
      const { position, before, ids, phase } = parseRecord(record ?? '');
      if (before !== this.copiedUpTo || !(position > before)) return false;
      tags.add(ids, position);
      if (phase) this.suspended.apply(phase, ids);
      this.copiedUpTo = position;
      this.revision++;
    }
    return this.copiedUpTo === head.lastTags;
  }

  private send<Reply>(command: string, ...args: string[]): Promise<Reply> {
    const key = this.redis.keyOf(LOG_KEY);
    return this.redis.send(key, [command, key, ...args]);
  }
}

/** Several connections to one Redis see one epoch, so they share one copy of its tags. */
function tagsOfEpoch(epoch: string): TagLog {
  for (const [old, tags] of tagsByEpoch) if (!tags.deref()) tagsByEpoch.delete(old);
  const tags = tagsByEpoch.get(epoch)?.deref() ?? new TagLog();
  tagsByEpoch.set(epoch, new WeakRef(tags));
  return tags;
}
