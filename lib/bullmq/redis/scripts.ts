// What the library keeps about a job is in fields of BullMQ's own hash for that job, so it is
// removed with the job. A request to cancel is the job's `progress`, which a worker gets together
// with the job, at no further round trip.

/** A worker must stop the job, or undo its steps. */
export const CANCELLING = 'cancelling';
/** The job is over, though it stays queued until a worker drops it. */
export const CANCELLED = 'cancelled';

export const FIELD = {
  all: 'tw:',
  header: 'tw:checkpoints',
  step: 'tw:step:',
  item: 'tw:item:',
  undone: 'tw:undone:',
  finalFailure: 'tw:verdict',
  progress: 'tw:progress',
} as const;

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

local function holdsLock(key, token)
  return redis.call('GET', key .. ':lock') == token and redis.call('EXISTS', key) == 1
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

  /** Keys: job, delayed. Arguments: the job's id, then the names of the steps. */
  status: script(
    2,
    `
local outcome = outcomeOf(KEYS[1])
local job = redis.call('HMGET', KEYS[1], 'ats', 'progress', '${FIELD.progress}', '${FIELD.header}')
local state = 'waiting'
if redis.call('EXISTS', KEYS[1] .. ':lock') == 1 then state = 'active'
elseif redis.call('ZSCORE', KEYS[2], ARGV[1]) then state = 'delayed' end
local saved = {}
for i = 2, job[4] and #ARGV or 0 do
  if redis.call('HEXISTS', KEYS[1], '${FIELD.step}' .. ARGV[i]) == 1 then saved[#saved + 1] = ARGV[i] end
end
return { outcome, state, tonumber(job[1] or 0), isCancelled(job[2]) and 1 or 0, saved, job[3] or '' }`,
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

  /** Keys: job. Arguments: the lock's token, then fields and their values. */
  write: script(
    1,
    `
if not holdsLock(KEYS[1], ARGV[1]) then return 'lost' end
if #ARGV > 1 then redis.call('HSET', KEYS[1], unpack(ARGV, 2)) end
return isCancelled(redis.call('HGET', KEYS[1], 'progress')) and 'cancelled' or 'held'`,
  ),

  /** Keys: job. Arguments: the lock's token. Removes all the library's fields. */
  clear: script(
    1,
    `
if not holdsLock(KEYS[1], ARGV[1]) then return 'lost' end
for _, field in ipairs(redis.call('HKEYS', KEYS[1])) do
  if field:sub(1, ${FIELD.all.length}) == '${FIELD.all}' then redis.call('HDEL', KEYS[1], field) end
end
return 'held'`,
  ),
};
