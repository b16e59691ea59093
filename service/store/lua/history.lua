-- A history is a sorted set by order of prediction. The empty member at its end keeps it in
-- being until it is erased or expires.
local function enrol(digest, pseudonym, keep_ms)
  local mapping = prefix .. 'traveller:' .. digest
  pseudonym = redis.call('GET', mapping) or pseudonym
  redis.call('SET', mapping, pseudonym, 'PX', keep_ms)
  redis.call('ZADD', prefix .. 'history:' .. pseudonym, '+inf', '')
  redis.call('PEXPIRE', prefix .. 'history:' .. pseudonym, keep_ms)
  return pseudonym, whole(redis.call('HINCRBY', counts, 'order', 1))
end

local function remember(pseudonym, order, mode_key, sketch, max_trips)
  local history = prefix .. 'history:' .. pseudonym
  if redis.call('EXISTS', history) == 0 then return end
  redis.call('ZADD', history, order, '[' .. order .. ',' .. cjson.encode(mode_key) .. ',' .. sketch .. ']')
  redis.call('ZREMRANGEBYRANK', history, 0, whole(-max_trips - 2))
end
