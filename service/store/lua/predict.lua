#!lua
-- Keeps predicted trips until their labels come: all of them, or none. The first line makes a
-- full Redis refuse the whole script, never half of it.
-- uses keys
-- uses history
local window_ms, max_pending, watched, keep_ms = unpack(ARGV, 1, 4)
local FIRST, STRIDE = 5, 7

local now, fresh = now_ms(), 0
for at = FIRST, #ARGV, STRIDE do
  local key = prefix .. 'trip:' .. ARGV[at]
  if redis.call('HEXISTS', key, 'mode') == 1 then return {'labelled', (at - FIRST) / STRIDE} end
  fresh = fresh + 1 - redis.call('EXISTS', key)
end
redis.call('ZREMRANGEBYSCORE', pending, '-inf', whole(now - window_ms))
if fresh > 0 and redis.call('ZCARD', pending) + fresh > tonumber(max_pending) then
  return {'full', 0}
end

for at = FIRST, #ARGV, STRIDE do
  local id, trip, ballot, answer, digest, pseudonym, sketch = unpack(ARGV, at, at + STRIDE - 1)
  local key, order = prefix .. 'trip:' .. id, ''
  if redis.call('ZADD', pending, whole(now), id) == 1 then
    -- The newest predicted trips, with no ids, for the alarms that need no labels.
    local number = whole(redis.call('HINCRBY', counts, 'predicted', 1))
    redis.call('XADD', prefix .. 'predicted', 'MAXLEN', '~', watched, number .. '-0', 'trip', trip)
  end
  if digest ~= '' then pseudonym, order = enrol(digest, pseudonym, keep_ms) end
  redis.call('HSET', key, 'trip', trip, 'ballot', ballot, 'answer', answer,
    'traveller', pseudonym, 'order', order, 'sketch', sketch)
  redis.call('PEXPIRE', key, window_ms)
end
return {'kept', 0}
