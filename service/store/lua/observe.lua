#!lua
-- Appends labelled trips for the learner to predict and learn: all of them, or none.
-- uses keys
-- uses append
local window_ms, max_backlog, max_modes = ARGV[1], ARGV[2], tonumber(ARGV[3])
local FIRST, STRIDE = 4, 4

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
  last = append(ARGV[at], ARGV[at + 1], ARGV[at + 2], window_ms, 'trip', ARGV[at + 3])
  redis.call('HDEL', prefix .. 'trip:' .. ARGV[at], 'answer')
end
redis.call('HINCRBY', counts, 'duplicate', (#ARGV - FIRST + 1) / STRIDE - #fresh)
return {'accepted', last}
