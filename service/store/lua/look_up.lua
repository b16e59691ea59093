#!lua flags=no-writes
-- For each trip: its version, its pending form, and the fields of its mark or of format 1.
-- uses keys
-- uses version
local found = {}
for at, id in ipairs(ARGV) do
  found[at] = {
    version_of(id),
    redis.call('GET', prefix .. 'pending:' .. id),
    redis.call('HGETALL', prefix .. 'trip:' .. id),
  }
end
return found
