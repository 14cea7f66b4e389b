// The Lua scripts behind `cache.lease`. A lease is a key whose value is its holder's token.

/**
 * Takes the leases that are free, or with ARGV[3] 'take over' all of them. ARGV starts with the token
 * and the duration. Gives each lease's holder and remaining time. It reads with MGET, because GET
 * would fail on a foreign key of another type.
 */
export const CLAIM = `
  local claims = {}
  for i, lease in ipairs(KEYS) do
    if ARGV[3] == 'take over' then
      redis.call('SET', lease, ARGV[1], 'PX', ARGV[2])
    else
      redis.call('SET', lease, ARGV[1], 'NX', 'PX', ARGV[2])
    end
    claims[i] = { redis.call('MGET', lease)[1] or '', redis.call('PTTL', lease) }
  end
  return claims`;

/** ARGV holds the duration, and then a token for each lease. */
export const RENEW = `
  for i, lease in ipairs(KEYS) do
    if redis.call('GET', lease) == ARGV[i + 1] then redis.call('PEXPIRE', lease, ARGV[1]) end
  end
  return {}`;

/**
 * Writes each entry whose lease is still held, and deletes the lease. For each key, KEYS holds the
 * entry and its lease, and ARGV the token, the text or '', and its ttl. Gives 1 for each that was held.
 */
export const SETTLE = `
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
 * Deletes the leases that are still held, by the tokens in ARGV, and gives 1 for each of those.
 * Unlike SETTLE, it works when Redis is full, and while a slot moves.
 */
export const RELEASE = `
  local held = {}
  for i, lease in ipairs(KEYS) do
    held[i] = redis.call('MGET', lease)[1] == ARGV[i] and redis.call('DEL', lease) or 0
  end
  return held`;
