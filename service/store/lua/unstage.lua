#!lua flags=allow-oom
-- Deletes some of what an import has staged. Returns the next cursor, which is 0 at the end.
-- uses keys
local staged = prefix .. ARGV[1]
local cursor, listed = unpack(redis.call('HSCAN', staged .. ':keys', ARGV[2], 'COUNT', 1000))
for at = 1, #listed, 2 do redis.call('UNLINK', staged .. ':key:' .. listed[at]) end
if cursor == '0' then redis.call('UNLINK', staged, staged .. ':keys', staged .. ':done') end
return cursor
