#!lua
-- Keeps predicted trips until their labels come: all of them, or none. The first line makes a
-- full Redis refuse the whole script, never half of it.
-- uses keys
-- uses version
-- uses history
-- uses shares
-- uses confidence
local window_ms, max_pending, watched, keep_ms, score_window, shares = unpack(ARGV, 1, 6)
local FIRST, STRIDE = 7, 8
-- After the bound was lowered, the excess goes over many calls.
local MOST_DROPPED = 1000

local fresh = 0
for at = FIRST, #ARGV, STRIDE do
  local id, version = ARGV[at], ARGV[at + 1]
  if is_labelled(id) then return {'labelled', id} end
  if version_of(id) ~= version then return {'again', id} end
  if has_changed(unpack(ARGV, at + 4, at + 6)) then return {'traveller', id} end
  if version == '' then fresh = fresh + 1 end
end

local time = redis.call('TIME')
local now = time[1] * 1000 + time[2] / 1000
redis.call('ZREMRANGEBYSCORE', pending, '-inf', whole(now - window_ms))
local excess = math.min(redis.call('ZCARD', pending) + fresh - max_pending, MOST_DROPPED)
if excess > 0 then
  local oldest = redis.call('ZRANGE', pending, 0, excess - 1)
  for _, id in ipairs(oldest) do drop_pending(id) end
  redis.call('HINCRBY', counts, 'dropped', #oldest)
end

for at = FIRST, #ARGV, STRIDE do
  local id, version, trip, packed, digest, pseudonym = unpack(ARGV, at, at + 5)
  if version ~= '' then redis.call('DEL', prefix .. 'trip:' .. id) end
  if redis.call('ZADD', pending, string.format('%.3f', now), id) == 1 then
    -- The newest predicted trips, with no ids, for the alarms that need no labels.
    local number = whole(redis.call('HINCRBY', counts, 'predicted', 1))
    redis.call('XADD', prefix .. 'predicted', 'MAXLEN', '~', watched, number .. '-0', 'trip', trip)
    note_confidence(ARGV[at + 7], score_window)
  end
  local order = digest == '' and '' or enrol(digest, pseudonym, keep_ms)
  redis.call('SET', prefix .. 'pending:' .. id, pseudonym .. ' ' .. order .. ' ' .. packed, 'PX', window_ms)
end
add_to_shares(shares)
return {'kept', ''}
