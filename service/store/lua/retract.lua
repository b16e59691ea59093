#!lua flags=allow-oom
-- Appends an operator's retraction, whose rebuild waits for no other. Returns its position.
-- uses keys
-- uses append
local position = append(entry_at(1))
redis.call('HSET', counts, 'removals_urgent', whole(position))
return position
