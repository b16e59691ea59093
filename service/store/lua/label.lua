#!lua
-- Joins a pending trip and its mode, and appends them to the log.
-- uses keys
-- uses append
-- uses history
local id, mode_key, mode, window_ms, max_backlog, max_modes, max_trips = unpack(ARGV, 1, 7)
local FIRST_BUCKET = 8
local trip, ballot, known, position, pseudonym, order, sketch = unpack(redis.call(
  'HMGET', prefix .. 'trip:' .. id, 'trip', 'ballot', 'mode', 'position', 'traveller', 'order', 'sketch'))

if known == mode_key then
  redis.call('HINCRBY', counts, 'duplicate', 1)
  return {'duplicate', tonumber(position)}
end
if known then return {'conflict', redis.call('HGET', modes, known)} end
if not trip then
  redis.call('HINCRBY', counts, 'unknown', 1)
  return {'unknown', 0}
end
if redis.call('HEXISTS', modes, mode_key) == 0
  and redis.call('HLEN', modes) >= tonumber(max_modes) then
  return {'modes', 0}
end
if is_behind(max_backlog) then return {'behind', 0} end

local delay_ms = math.max(now_ms() - (redis.call('ZSCORE', pending, id) or now_ms()), 0)
local bucket = 'inf'
for at = #ARGV, FIRST_BUCKET, -1 do
  if delay_ms <= ARGV[at] * 1000 then bucket = ARGV[at] end
end
redis.call('HINCRBY', counts, 'delay:' .. bucket, 1)
redis.call('HINCRBY', counts, 'delay_ms', whole(delay_ms))
if pseudonym ~= '' then remember(pseudonym, order, mode_key, sketch, max_trips) end
return {'accepted', append(id, mode_key, mode, window_ms, 'trip', trip, 'ballot', ballot)}
