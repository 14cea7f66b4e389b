// The log of invalidations as Redis holds it: one hash, with a head and numbered records.
import { randomBytes } from 'node:crypto';
import type { Phase } from '../store.js';
import { REMEMBERED_TAGS } from '../tag-log.js';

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
export const newHead = () =>
  JSON.stringify({ epoch: randomBytes(9).toString('base64url'), ...EMPTY, clears: {} });

/** Either some tags, or the id of a workflow to clear. */
export interface Invalidation {
  readonly tags?: readonly string[];
  readonly phase?: Phase;
  readonly clear?: string;
}

/** A phase is written as its sign and its id. Release 0.2 takes that for a tag that no entry has. */
const SIGNS = { suspend: '<', resume: '>' };

/** For `APPEND`. The log will last for at least `lifetime`. */
export function argumentsOf({ tags = [], phase, clear = '' }: Invalidation, lifetime: number) {
  const words = phase ? [SIGNS[phase.does] + phase.id, ...tags] : tags;
  return [newHead(), String(lifetime), clear, String(Date.now()), ...words];
}

/** A record is "<position> <position of the one before> <number of tags> [<phase>] <tags>". */
export function parseRecord(record: string) {
  const [position, before, , ...ids] = record.split(' ');
  const does = (['suspend', 'resume'] as const).find((name) => ids[0]?.startsWith(SIGNS[name]));
  const phase: Phase | undefined = does && { does, id: ids.shift()!.slice(1) };
  return { position: Number(position), before: Number(before), ids, phase };
}

// Adds an invalidation, and trims the oldest records. ARGV holds a head for a new log, the least
// lifetime of the log, a workflow to clear or '', the time to use if TIME is not allowed, and the
// phase and tags of the record.
// Several store objects may lead to one log. So a phase is also a field of the hash for as long as
// its record is there, and only the first of them adds that record.
// The log always outlives its entries, so a record older than the log's remaining life concerns
// only entries that have expired.
export const APPEND = `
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
    local phase = string.match(ARGV[5], '^[<>].*')
    if phase and redis.call('HSETNX', log, phase, '') == 0 then
      if lifetime < tonumber(ARGV[2]) then redis.call('PEXPIRE', log, ARGV[2]) end
      return head.epoch
    end
    local count = #ARGV - (phase and 5 or 4)
    local start = head.last .. ' ' .. head.lastTags .. ' ' .. count .. ' '
    redis.call('HSET', log, head.next, start .. table.concat(ARGV, ' ', 5))
    head.next, head.size, head.lastTags = head.next + 1, head.size + count, head.last
  end
  local oldest = now - math.max(lifetime, tonumber(ARGV[2]))
  for _ = 1, math.min(head.next - head.first, 1000) do
    local record = redis.call('HGET', log, head.first) or ''
    local position, count = string.match(record, '^(%d+) %d+ (%d+)')
    if not position or (head.size <= ${REMEMBERED_TAGS} and tonumber(position) > oldest) then break end
    redis.call('HDEL', log, head.first, string.match(record, '[<>]%S+') or head.first)
    head.first, head.size, head.trimmed = head.first + 1, head.size - count, tonumber(position)
  end
  redis.call('HSET', log, 'head', cjson.encode(head))
  if lifetime < tonumber(ARGV[2]) then redis.call('PEXPIRE', log, ARGV[2]) end
  return head.epoch`;

export function parseHead(text: string): Head | undefined {
  try {
    const head = JSON.parse(text) as Head;
    const numbers = Object.keys(EMPTY).map((name) => head[name as keyof typeof EMPTY]);
    const isSound = [...numbers, ...Object.values(head.clears)].every(Number.isSafeInteger);
    return isSound && typeof head.epoch === 'string' ? head : undefined;
  } catch {
    return undefined;
  }
}
