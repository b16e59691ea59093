#!lua
-- Appends pending trips to the log, with their labels: all of them, or none. Returns the position
-- of the last.
-- uses keys
-- uses batch
-- uses append
-- uses version
-- uses history
-- uses shares
local shares, window_ms, max_backlog, max_trips = unpack(ARGV, 1, 4)
local buckets = cjson.decode(ARGV[5])
local FIRST, STRIDE = 6, 4 + #ENTRY_FIELDS

for at = FIRST, #ARGV, STRIDE do
  if batch_holds('trip:' .. ARGV[at + 4]) then return HELD end
  if version_of(ARGV[at + 4]) ~= ARGV[at] then return {'again', 0} end
end
local labels = (#ARGV - FIRST + 1) / STRIDE
if is_behind(max_backlog - labels + 1) then return {'behind', 0} end

local now, delays_ms, position = now_ms(), 0, 0
for at = FIRST, #ARGV, STRIDE do
  local mode_key, pseudonym, sketch = unpack(ARGV, at + 1, at + 3)
  local entry = entry_at(at + 4)
  local id, order = entry[1], entry[6]
  local delay_ms = math.max(now - (redis.call('ZSCORE', pending, id) or now), 0)
  local bucket = 'inf'
  for index = #buckets, 1, -1 do
    if delay_ms <= buckets[index] * 1000 then bucket = whole(buckets[index]) end
  end
  redis.call('HINCRBY', counts, 'delay:' .. bucket, 1)
  delays_ms = delays_ms + math.floor(delay_ms)
  remember(pseudonym, order, mode_key, sketch, max_trips)
  position = append_labelled(entry, mode_key, pseudonym, window_ms)
end
redis.call('HINCRBY', counts, 'delay_ms', whole(delays_ms))
add_to_shares(shares)
return {'accepted', position}
