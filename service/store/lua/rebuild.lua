#!lua
-- Notes how far a rebuild has come, and adds any entries to the log that it makes. After a kill, it
-- goes over some of them again.
-- uses keys
-- uses fence
-- uses entry
local written = count('rebuilt_to')
for at = 3, #ARGV, 1 + #ENTRY_FIELDS do
  if tonumber(ARGV[at]) > written then add_entry(prefix .. 'rebuilt-log', ARGV[at], entry_at(at + 1)) end
end
if tonumber(ARGV[2]) > written then redis.call('HSET', counts, 'rebuilt_to', ARGV[2]) end
return 1
