// A request to cancel is stored as the job's `progress`, which a worker gets together with the job,
// at no further round trip.
import { FIELD } from './fields.js';

/** A worker must stop the job, or undo its steps. */
export const CANCELLING = 'cancelling';
/** The job is over, though it stays queued until a worker drops it. */
export const CANCELLED = 'cancelled';

/** Begins the reply to a request that Redis refused. */
export const REFUSED = 'refused: ';

/** Past this many bytes, further undos that fail are only in the log and the events. */
const MAX_FAILED_UNDOS = 64_000;

const HELPERS = `
local function isCancelled(progress)
  return progress == '"${CANCELLING}"' or progress == '"${CANCELLED}"'
end

local function outcomeOf(key)
  local job = redis.call('HMGET', key, 'name', 'finishedOn', 'returnvalue', 'failedReason', 'progress')
  if not job[1] then return { 'missing' } end
  if job[2] and job[3] then return { 'completed', job[3] } end
  if job[2] then return { 'failed', job[4] or '' } end
  if job[5] == '"${CANCELLED}"' then return { 'failed' } end
  return { 'pending' }
end
`;

/** Adds an entry to the JSON array of a job's failed undos, or takes one out. */
const FAILED_UNDOS = `
local function list(entry)
  local all = redis.call('HGET', KEYS[1], '${FIELD.failedUndos}')
  local others = all and all:sub(1, -2) .. ',' or '['
  if #others >= ${MAX_FAILED_UNDOS} then return false end
  redis.call('HSET', KEYS[1], '${FIELD.failedUndos}', others .. entry .. ']')
  return true
end

local function unlist(entry)
  local all = redis.call('HGET', KEYS[1], '${FIELD.failedUndos}') or ''
  -- No message can contain the text of an entry, since JSON escapes the quotes in it.
  local first, last = all:find(entry, 1, true)
  if not first then return end
  -- An earlier release could not add to an empty array.
  if #all == #entry + 2 then return redis.call('HDEL', KEYS[1], '${FIELD.failedUndos}') end
  if first == 2 then last = last + 1 else first = first - 1 end
  redis.call('HSET', KEYS[1], '${FIELD.failedUndos}', all:sub(1, first - 1) .. all:sub(last + 1))
end
`;

const script = (numberOfKeys: number, body: string) => ({ numberOfKeys, lua: HELPERS + body });

export const SCRIPTS = {
  /** Keys: events. Arguments: the keys of jobs. */
  outcomes: script(
    1,
    `
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
local found = {}
for i, key in ipairs(ARGV) do found[i] = outcomeOf(key) end
return { last and last[1] or '0-0', found }`,
  ),

  /**
   * Keys: job, delayed. Arguments: the job's id, then the names of the steps. It gives the failed
   * undos as two JSON arrays. The second has a failed job's late successes that nothing has undone.
   */
  status: script(
    2,
    `
local outcome = outcomeOf(KEYS[1])
local job = redis.call('HMGET', KEYS[1], 'ats', 'progress', '${FIELD.progress}', '${FIELD.header}', '${FIELD.failedUndos}')
local state = 'waiting'
if redis.call('ZSCORE', KEYS[2], ARGV[1]) then state = 'delayed'
elseif redis.call('EXISTS', KEYS[1] .. ':lock') == 1 then state = 'active' end
local saved = {}
for i = 2, job[4] and #ARGV or 0 do
  if redis.call('HEXISTS', KEYS[1], '${FIELD.step}' .. ARGV[i]) == 1 then saved[#saved + 1] = ARGV[i] end
end
local late = {}
for _, name in ipairs(outcome[1] == 'failed' and redis.call('HKEYS', KEYS[1]) or {}) do
  local id = name:match('^${FIELD.lateSuccess}(.*)')
  if id and redis.call('HEXISTS', KEYS[1], '${FIELD.undoOutcome}' .. id) == 0 then
    late[#late + 1] = redis.call('HGET', KEYS[1], name)
  end
end
local failedUndos = { job[5] or '[]', '[' .. table.concat(late, ',') .. ']' }
return { outcome, state, tonumber(job[1] or 0), isCancelled(job[2]) and 1 or 0, saved, job[3] or '', failedUndos }`,
  ),

  /** Keys: job, events. Arguments: the job's id. Gives 1 unless the job is unknown or over. */
  cancel: script(
    2,
    `
if outcomeOf(KEYS[1])[1] ~= 'pending' then return 0 end
local needsWorker = redis.call('EXISTS', KEYS[1] .. ':lock') == 1
  or redis.call('HEXISTS', KEYS[1], '${FIELD.header}') == 1
local progress = needsWorker and '"${CANCELLING}"' or '"${CANCELLED}"'
redis.call('HSET', KEYS[1], 'progress', progress)
redis.call('XADD', KEYS[2], '*', 'event', 'progress', 'jobId', ARGV[1], 'data', progress)
return 1`,
  ),

  /**
   * Keys: job. Arguments: its timestamp, an attempt's `processedOn` or '', that attempt's number, and
   * then three for each change: its kind, a field and a value. With `processedOn` it gives 0, and
   * changes nothing, if a worker has taken the job since that attempt. It needs no lock.
   */
  change: script(
    1,
    `${FAILED_UNDOS}
local job = redis.call('HMGET', KEYS[1], 'timestamp', 'processedOn', 'ats')
if tonumber(job[1]) ~= tonumber(ARGV[1]) then return 1 end
local isLatest = tonumber(job[2]) == tonumber(ARGV[2]) and tonumber(job[3]) == tonumber(ARGV[3])
if ARGV[2] ~= '' and job[2] and not isLatest then return 0 end
for i = 4, #ARGV, 3 do
  local kind, field, value = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  local old = kind ~= 'set' and kind ~= 'remove' and redis.call('HGET', KEYS[1], field)
  if kind == 'remove' then
    redis.call('HDEL', KEYS[1], field)
  elseif kind == 'undoSucceeded' then
    if old and old ~= '' then unlist(old) end
    redis.call('HSET', KEYS[1], field, '')
  elseif kind == 'undoFailed' then
    -- A slow worker may report a failure after another has repeated the undo with success.
    if old ~= '' then
      if old then unlist(old) end
      if list(value) and field ~= '' then redis.call('HSET', KEYS[1], field, value)
      elseif old then redis.call('HDEL', KEYS[1], field) end
    end
  elseif not old or (tonumber(old) or math.huge) < tonumber(value) then
    redis.call('HSET', KEYS[1], field, value)
  end
end
return 1`,
  ),

  /**
   * Keys: job. Arguments: its timestamp, a field, an attempt's number, and '1' to claim the field.
   * Gives the number and `processedOn` of the job's last attempt, and whether the job is active or
   * has completed. If the given attempt or a later one has set the field, it gives that too.
   * Otherwise a claim sets the field, unless a later attempt is active.
   */
  usedBy: script(
    1,
    `
local job = redis.call('HMGET', KEYS[1], 'timestamp', 'ats', 'processedOn', ARGV[2])
if tonumber(job[1]) ~= tonumber(ARGV[1]) then return { '0', '', 'other' } end
local state = outcomeOf(KEYS[1])[1] == 'completed' and 'completed' or 'other'
if redis.call('EXISTS', KEYS[1] .. ':lock') == 1 then state = 'active' end
local found = { job[2] or '0', job[3] or '', state }
if job[4] and (tonumber(job[4]:match('^%d+')) or 0) >= tonumber(ARGV[3]) then
  found[4] = job[4]
elseif ARGV[4] == '1' and (state ~= 'active' or job[2] == ARGV[3]) then
  redis.call('HSET', KEYS[1], ARGV[2], (job[2] or ARGV[3]) .. ':')
end
return found`,
  ),

  /**
   * Keys: any of the queue's. Arguments, for each request: the job's key, the lock's token, how many
   * fields to remove (-1: read the library's fields), how many strings set fields, then all those.
   * Gives for each the lock's state, the fields that it read, or Redis's error.
   */
  locked: script(
    1,
    `
local function read(key)
  local fields = {}
  for _, name in ipairs(redis.call('HKEYS', key)) do
    if name:sub(1, ${FIELD.all.length}) == '${FIELD.all}' then
      fields[#fields + 1] = name
      fields[#fields + 1] = redis.call('HGET', key, name)
    end
  end
  return fields
end

local function write(key, token, from, removed, set)
  if redis.call('GET', key .. ':lock') ~= token then return 'lost' end
  local job = redis.call('HMGET', key, 'name', 'progress')
  if not job[1] then return 'lost' end
  -- Setting comes first: Redis refuses a script for lack of memory only at its first write.
  local last = from + removed + set - 1
  for i = from + removed, last, 1000 do
    redis.call('HSET', key, unpack(ARGV, i, math.min(i + 999, last)))
  end
  for i = from, from + removed - 1 do redis.call('HDEL', key, ARGV[i]) end
  return isCancelled(job[2]) and 'cancelled' or 'held'
end

local replies, at = {}, 1
while ARGV[at] do
  local removed, set = tonumber(ARGV[at + 2]), tonumber(ARGV[at + 3])
  local isDone, reply = pcall(removed < 0 and read or write, ARGV[at], ARGV[at + 1], at + 4, removed, set)
  replies[#replies + 1] = isDone and reply or '${REFUSED}' .. tostring(reply.err or reply)
  at = at + 4 + math.max(removed, 0) + set
end
return replies`,
  ),
};
