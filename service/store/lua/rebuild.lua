#!lua
-- Adds entries to the log that a rebuild makes.
-- uses keys
-- uses fence
-- uses entry
for at = 2, #ARGV, 1 + #ENTRY_FIELDS do add_entry(prefix .. 'rebuilt-log', ARGV[at], entry_at(at + 1)) end
redis.call('HSET', counts, 'rebuilt_to', ARGV[#ARGV - #ENTRY_FIELDS])
return 1
