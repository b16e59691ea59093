#!lua
-- Changes a labelled trip's mode. One entry follows the arguments: a correction. Or two do, when
-- a trip turns out to be none or the reverse: the old label's retraction, and the new label.
-- uses keys
-- uses append
-- uses history
-- uses shares
local id, known, position, mode_key, pseudonym, order, sketch, shares = unpack(ARGV, 1, 8)
local window_ms, max_backlog, max_trips = unpack(ARGV, 9, 11)
local key, first = prefix .. 'trip:' .. id, entry_at(12)

local mark = redis.call('HMGET', key, 'mode', 'position', 'answer')
if mark[1] ~= known or mark[2] ~= position then return {'again', 0} end
if is_behind(max_backlog) then return {'behind', 0} end

local remembered, last = forget(pseudonym, order, first[5] == 'correction' and mode_key), append(first)
if first[5] == 'retraction' then
  last = append_labelled(entry_at(12 + #first), mode_key, pseudonym, window_ms)
  if mark[3] then redis.call('HSET', key, 'answer', mark[3]) end
  remembered = sketch
else
  redis.call('HSET', key, 'mode', mode_key, 'corrected', whole(last))
end
if remembered then remember(pseudonym, order, mode_key, remembered, max_trips) end
redis.call('HINCRBY', counts, 'corrected', 1)
add_to_shares(shares)
return {'corrected', last}
