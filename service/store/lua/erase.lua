#!lua flags=allow-oom
-- Forgets a traveller's history, and asks the leader to remove their trips. Returns whether
-- there was anything to forget.
-- uses keys
-- uses batch
-- uses append
-- uses rewrite
if batch_holds('traveller:' .. ARGV[1]) then return HELD end
-- Even for an unknown traveller, whose keys may have expired and still be on disk.
ask_for_rewrite()
local pseudonym = redis.call('GETDEL', prefix .. 'traveller:' .. ARGV[1])
if not pseudonym then return 0 end
local details = {traveller = pseudonym}
if redis.call('ZCARD', prefix .. 'history:' .. pseudonym) <= 1 then details.unlabelled = true end
redis.call('DEL', prefix .. 'history:' .. pseudonym, prefix .. 'journeys:' .. pseudonym)
append({'', '', '', '', 'erasure', '', cjson.encode(details)})
return 1
