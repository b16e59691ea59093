#!lua
-- Appends a pending trip to the log, with its label.
-- uses keys
-- uses append
-- uses version
-- uses history
-- uses shares
local version, mode_key, pseudonym, sketch, shares = unpack(ARGV, 1, 5)
local window_ms, max_backlog, max_trips = unpack(ARGV, 6, 8)
local entry = entry_at(9)
local id, order, FIRST_BUCKET = entry[1], entry[6], 9 + #entry

if version_of(id) ~= version then return {'again', 0} end
if is_behind(max_backlog) then return {'behind', 0} end

local delay_ms = math.max(now_ms() - (redis.call('ZSCORE', pending, id) or now_ms()), 0)
local bucket = 'inf'
for at = #ARGV, FIRST_BUCKET, -1 do
  if delay_ms <= ARGV[at] * 1000 then bucket = ARGV[at] end
end
redis.call('HINCRBY', counts, 'delay:' .. bucket, 1)
redis.call('HINCRBY', counts, 'delay_ms', whole(delay_ms))
remember(pseudonym, order, mode_key, sketch, max_trips)
add_to_shares(shares)
return {'accepted', append_labelled(entry, mode_key, window_ms)}
