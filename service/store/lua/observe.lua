#!lua
-- Appends labelled trips for the learner to predict and learn: all of them, or none.
-- uses keys
-- uses append
-- uses version
-- uses history
-- uses shares
local window_ms, max_backlog, max_trips, keep_ms = unpack(ARGV, 1, 4)
-- A trip's arguments are these seven, and then its entry.
local FIRST, ENTRY = 5, 7
local STRIDE = ENTRY + #ENTRY_FIELDS

local labelled, fresh, last = {}, {}, 0
for at = FIRST, #ARGV, STRIDE do
  local id, mode_key, version = ARGV[at + ENTRY], ARGV[at], ARGV[at + 1]
  local index = (at - FIRST) / STRIDE
  local known, position = unpack(redis.call('HMGET', prefix .. 'trip:' .. id, 'mode', 'position'))
  known = known or labelled[id]
  if not known then
    if version_of(id) ~= version then return {'again', index} end
    if has_changed(unpack(ARGV, at + 2, at + 4)) then return {'traveller', index} end
    labelled[id] = mode_key
    fresh[#fresh + 1] = at
  elseif known ~= mode_key then
    return {'conflict', index, known}
  else
    last = math.max(last, tonumber(position or 0))
  end
end
if #fresh > 0 and is_behind(max_backlog) then return {'behind', 0} end

for _, at in ipairs(fresh) do
  local mode_key, _, digest, pseudonym, _, sketch, shares = unpack(ARGV, at, at + ENTRY - 1)
  local entry = entry_at(at + ENTRY)
  if digest ~= '' then
    entry[6] = enrol(digest, pseudonym, keep_ms)
    remember(pseudonym, entry[6], mode_key, sketch, max_trips)
  end
  last = append_labelled(entry, mode_key, window_ms)
  add_to_shares(shares)
end
redis.call('HINCRBY', counts, 'duplicate', (#ARGV - FIRST + 1) / STRIDE - #fresh)
return {'accepted', last}
