#!lua flags=allow-oom
-- Writes the next part of a batch that is whole. Returns whether there was one.
-- uses keys
-- uses batch
-- uses trips
if not batch_holds('whole') then return 0 end
local part = redis.call('LPOP', BATCH_PARTS)
if redis.call('EXISTS', BATCH_PARTS) == 0 then redis.call('UNLINK', BATCH_HOLDS) end
if part then write_trips(cmsgpack.unpack(part)) end
return 1
