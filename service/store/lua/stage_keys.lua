#!lua
-- Writes keys of a saved model under names that are not yet in use, and lists each with the time
-- for which it is to last. Abandoned ones expire.
-- ARGV: the staged log's name, then for each write a name, that time, a command and its arguments,
-- which follow their count.
-- uses keys
local staged = prefix .. ARGV[1]
local at = 2
while at <= #ARGV do
  local name, keep_ms, command, arguments = unpack(ARGV, at, at + 3)
  redis.call(command, staged .. ':key:' .. name, unpack(ARGV, at + 4, at + 3 + arguments))
  redis.call('EXPIRE', staged .. ':key:' .. name, 3600)
  redis.call('HSET', staged .. ':keys', name, keep_ms)
  at = at + 4 + arguments
end
redis.call('EXPIRE', staged .. ':keys', 3600, 'NX')
