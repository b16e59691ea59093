#!lua
-- Keeps a predicted trip until its label comes. The first line makes a full Redis refuse the
-- whole script, never half of it.
-- uses keys
local id, window_ms, max_pending, trip, ballot, answer = unpack(ARGV)
local key = prefix .. 'trip:' .. id
if redis.call('HEXISTS', key, 'mode') == 1 then return 'labelled' end

local now = now_ms()
redis.call('ZREMRANGEBYSCORE', pending, '-inf', whole(now - window_ms))
if redis.call('ZCARD', pending) >= tonumber(max_pending) and redis.call('EXISTS', key) == 0 then
  return 'full'
end
redis.call('ZADD', pending, whole(now), id)
redis.call('HSET', key, 'trip', trip, 'ballot', ballot, 'answer', answer)
redis.call('PEXPIRE', key, window_ms)
return 'kept'
