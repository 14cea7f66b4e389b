import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { messageOf } from '../../../support/text.js';
import { REMEMBERED_TAGS, TagLog } from '../tag-log.js';
import type { KeyvRedis } from './keyv-redis.js';

export const LOG_KEY = 'typed-workflow/invalidations';
/** Asked for along with every head, so that a few new records cost no second round trip. */
const RECORDS_AHEAD = 4;
const RECORDS_PER_CALL = 500;

/** The field `head` of the log. Positions only grow, and follow Redis's clock where they can. */
export interface Head {
  /** Random, and new whenever the log had to be made anew. */
  readonly epoch: string;
  /** The positions of the latest invalidation, of the latest of tags, and of the latest trimmed. */
  readonly last: number;
  readonly lastTags: number;
  readonly trimmed: number;
  /** Records are the fields from `first` to before `next`. They have `size` tags in all. */
  readonly first: number;
  readonly next: number;
  readonly size: number;
  /** By workflow: the position of its latest `clear`. */
  readonly clears: Readonly<Record<string, number>>;
}

const EMPTY = { last: 0, lastTags: 0, trimmed: 0, first: 0, next: 0, size: 0 };
const newHead = () =>
  JSON.stringify({ epoch: randomBytes(9).toString('base64url'), ...EMPTY, clears: {} });

// Adds an invalidation, and trims the oldest records. ARGV holds a head for a new log, the least
// lifetime of the log, a workflow to clear or '', the time to use if TIME is not allowed, and the
// tags. A record is "<position> <position of the one before> <number of tags> <tags>".
// The log always outlives its entries, so a record older than the log's remaining life concerns
// only entries that have expired.
const APPEND = `
  local log = KEYS[1]
  local isSound, head = pcall(function()
    local found = cjson.decode(redis.call('HGET', log, 'head'))
    assert(found.last + found.lastTags + found.first + found.next + found.size and #found.clears)
    return found
  end)
  if not isSound then
    redis.call('DEL', log)
    head = cjson.decode(ARGV[1])
  end
  local time = redis.pcall('TIME')
  local now = time.err and tonumber(ARGV[4]) or time[1] * 1000 + math.floor(time[2] / 1000)
  local lifetime = redis.call('PTTL', log)
  head.last = math.max(head.last + 1, now)
  if ARGV[3] ~= '' then
    head.clears[ARGV[3]] = head.last
  else
    local start = head.last .. ' ' .. head.lastTags .. ' ' .. (#ARGV - 4) .. ' '
    redis.call('HSET', log, head.next, start .. table.concat(ARGV, ' ', 5))
    head.next, head.size, head.lastTags = head.next + 1, head.size + #ARGV - 4, head.last
  end
  local oldest = now - math.max(lifetime, tonumber(ARGV[2]))
  for _ = 1, math.min(head.next - head.first, 1000) do
    local position, count = string.match(redis.call('HGET', log, head.first) or '', '^(%d+) %d+ (%d+)')
    if not position or (head.size <= ${REMEMBERED_TAGS} and tonumber(position) > oldest) then break end
    redis.call('HDEL', log, head.first)
    head.first, head.size, head.trimmed = head.first + 1, head.size - count, tonumber(position)
  end
  redis.call('HSET', log, 'head', cjson.encode(head))
  if lifetime < tonumber(ARGV[2]) then redis.call('PEXPIRE', log, ARGV[2]) end
  return head.epoch`;

const logs = new WeakMap<KeyvRedis, InvalidationLog>();

/**
 * Every `invalidateTags` and `clear` on one Redis, in the order in which Redis saw them, and this
 * process's copy of that. It is one key, so Redis evicts all of it or none, which the epoch shows.
 */
export class InvalidationLog {
  /** As last seen. `undefined` if there was no log. */
  head: Head | undefined = undefined;
  /** Kept up only once `followsTags` is set, since most apps have no tags. */
  tags = new TagLog();
  followsTags = false;
  /** Changes whenever the copy does. */
  revision = 1;
  /** Whether the copy came from Redis in this very turn of the event loop. */
  isJustSynced = false;

  private headText: string | null = null;
  private nextRecord = 0;
  private livesUntil = 0;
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

  /** Once it resolves, the copy has all that Redis had at the call. A turn's calls share one read. */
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

  /** Makes the log if there is none, and has it last. It takes no script, which a server may forbid. */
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
  async append(clear: string, tags: readonly string[], lifetime: number): Promise<string> {
    const args = [newHead(), String(lifetime), clear, String(Date.now()), ...tags];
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
    // It is damaged, or has lost what this process saw in it, as in a failover. So no entry is safe.
    this.adopt(null);
    await this.send('DEL');
  }

  /** `false` if the head cannot follow the one before. */
  private adopt(text: string | null): boolean {
    const [before, head] = [this.head, text === null ? undefined : parseHead(text)];
    if (text !== null && !head) return false;
    if (head && head.epoch === before?.epoch) {
      if (head.last < before.last || head.next < before.next) return false;
      if (Object.entries(before.clears).some(([id, at]) => !(head.clears[id]! >= at))) return false;
    } else {
      this.tags = new TagLog();
      this.nextRecord = this.livesUntil = 0;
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
    this.nextRecord = Math.max(this.nextRecord, head.first);
    for (; this.nextRecord < head.next; this.nextRecord++) {
      const record = records[this.nextRecord - from];
      if (record === undefined) return true;
      const [position, before, , ...ids] = record?.split(' ') ?? [];
      if (Number(before) !== tags.last || !(Number(position) > tags.last)) return false;
      tags.add(ids, Number(position));
      this.revision++;
    }
    return tags.last === head.lastTags;
  }

  private send<Reply>(command: string, ...args: string[]): Promise<Reply> {
    const key = this.redis.keyOf(LOG_KEY);
    return this.redis.send(key, [command, key, ...args]);
  }
}

function parseHead(text: string): Head | undefined {
  try {
    const head = JSON.parse(text) as Head;
    const numbers = Object.keys(EMPTY).map((name) => head[name as keyof typeof EMPTY]);
    const isSound = [...numbers, ...Object.values(head.clears)].every(Number.isSafeInteger);
    return isSound && typeof head.epoch === 'string' ? head : undefined;
  } catch {
    return undefined;
  }
}
