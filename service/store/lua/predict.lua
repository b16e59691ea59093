#!lua
-- Keeps a predicted trip until its label comes. The first line makes a full Redis refuse the
-- whole script, never half of it.
-- uses keys
local id, window_ms, max_pending, watched, trip, ballot, answer = unpack(ARGV)
local key = prefix .. 'trip:' .. id
if redis.call('HEXISTS', key, 'mode') == 1 then return 'labelled' end

local now = now_ms()
redis.call('ZREMRANGEBYSCORE', pending, '-inf', whole(now - window_ms))
if redis.call('ZCARD', pending) >= tonumber(max_pending) and redis.call('EXISTS', key) == 0 then
  return 'full'
end
if redis.call('ZADD', pending, whole(now), id) == 1 then
  -- The newest predicted trips, with no ids, for the alarms that need no labels.
  local number = whole(redis.call('HINCRBY', counts, 'predicted', 1))
  redis.call('XADD', prefix .. 'predicted', 'MAXLEN', '~', watched, number .. '-0', 'trip', trip)
end
redis.call('HSET', key, 'trip', trip, 'ballot', ballot, 'answer', answer)
redis.call('PEXPIRE', key, window_ms)
return 'kept'
