#!lua flags=allow-oom
-- Gives a history back the trips that retracted ones had pushed out. It is safe to repeat.
-- uses keys
-- uses history
local pseudonym, max_trips = ARGV[1], ARGV[2]
for at = 3, #ARGV, 3 do
  local order, mode_key, sketch = unpack(ARGV, at, at + 2)
  if redis.call('ZCOUNT', prefix .. 'history:' .. pseudonym, order, order) == 0 then
    remember(pseudonym, order, mode_key, sketch, max_trips)
  end
end
