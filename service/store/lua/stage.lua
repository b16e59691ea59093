#!lua
-- Adds imported entries to a log that is not yet in use. An abandoned one expires.
-- uses keys
-- uses entry
local staged = prefix .. ARGV[1]
for at = 2, #ARGV, 1 + #ENTRY_FIELDS do add_entry(staged, ARGV[at], entry_at(at + 1)) end
redis.call('EXPIRE', staged, 3600)
