#!lua
-- Appends labelled trips for the learner to predict and learn: all of them, or none.
-- uses keys
-- uses append
-- uses history
local window_ms, max_backlog, max_modes = ARGV[1], ARGV[2], tonumber(ARGV[3])
local max_trips, keep_ms = ARGV[4], ARGV[5]
local FIRST, STRIDE = 6, 7

local labelled, fresh, new_modes = {}, {}, {}
local mode_count, last = redis.call('HLEN', modes), 0
for at = FIRST, #ARGV, STRIDE do
  local id, mode_key, index = ARGV[at], ARGV[at + 1], (at - FIRST) / STRIDE
  local known, position = unpack(redis.call('HMGET', prefix .. 'trip:' .. id, 'mode', 'position'))
  known = known or labelled[id]
  if not known then
    labelled[id] = mode_key
    fresh[#fresh + 1] = at
    if new_modes[mode_key] == nil then
      new_modes[mode_key] = redis.call('HEXISTS', modes, mode_key) == 0
      if new_modes[mode_key] then
        mode_count = mode_count + 1
        if mode_count > max_modes then return {'modes', index} end
      end
    end
  elseif known ~= mode_key then
    return {'conflict', index, redis.call('HGET', modes, known) or known}
  else
    last = math.max(last, tonumber(position or 0))
  end
end
if #fresh > 0 and is_behind(max_backlog) then return {'behind', 0} end

for _, at in ipairs(fresh) do
  local id, mode_key, mode, trip, digest, pseudonym, sketch = unpack(ARGV, at, at + STRIDE - 1)
  last = append(id, mode_key, mode, window_ms, 'trip', trip)
  redis.call('HDEL', prefix .. 'trip:' .. id, 'answer')
  if digest ~= '' then
    local enrolled, order = enrol(digest, pseudonym, keep_ms)
    remember(enrolled, order, mode_key, sketch, max_trips)
  end
end
redis.call('HINCRBY', counts, 'duplicate', (#ARGV - FIRST + 1) / STRIDE - #fresh)
return {'accepted', last}
