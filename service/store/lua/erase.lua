#!lua flags=allow-oom
-- Forgets a traveller. Returns whether there was anything to forget.
-- uses keys
-- uses rewrite
-- Even for an unknown traveller, whose keys may have expired and still be on disk.
ask_for_rewrite()
local pseudonym = redis.call('GETDEL', prefix .. 'traveller:' .. ARGV[1])
if not pseudonym then return 0 end
redis.call('DEL', prefix .. 'history:' .. pseudonym)
return 1
