#!lua flags=allow-oom
-- One step of a scan that deletes the marks of some travellers' trips. Returns the next cursor.
-- uses keys
local erased = {}
for at = 2, #ARGV do erased[ARGV[at]] = true end
local cursor, found = unpack(redis.call('SCAN', ARGV[1], 'MATCH', prefix .. 'trip:*', 'COUNT', 2000))
for _, key in ipairs(found) do
  local mode, pseudonym = unpack(redis.call('HMGET', key, 'mode', 'traveller'))
  if mode and erased[pseudonym] then redis.call('DEL', key) end
end
return cursor
