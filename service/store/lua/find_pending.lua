#!lua flags=no-writes
-- One step of a scan for the pending trips of some travellers. Returns the next cursor, and ids.
-- uses keys
local wanted, ids = {}, {}
for at = 2, #ARGV do wanted[ARGV[at]] = true end
local cursor, scanned = unpack(redis.call('ZSCAN', pending, ARGV[1], 'COUNT', 1000))
for at = 1, #scanned, 2 do
  local id = scanned[at]
  local pseudonym = string.match(redis.call('GETRANGE', prefix .. 'pending:' .. id, 0, 63), '^(%S*) ')
    or redis.call('HGET', prefix .. 'trip:' .. id, 'traveller') -- Format 1.
  if wanted[pseudonym] then ids[#ids + 1] = id end
end
return {cursor, ids}
