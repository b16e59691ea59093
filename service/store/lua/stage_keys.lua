#!lua
-- Writes an import's keys under names that are not yet in use, and lists each with the time for
-- which it is to last. Abandoned ones expire.
-- ARGV: the staged log's name, then for each write a name, that time, a command and its arguments,
-- which follow their count.
-- Returns the number of new keys, and the id of a trip that is both pending and labelled, if any.
-- uses keys
local staged = prefix .. ARGV[1]
local OTHER_FORM = {pending = 'trip:', trip = 'pending:'}
local at, added, in_both = 2, 0, false
while at <= #ARGV do
  local name, keep_ms, command, arguments = unpack(ARGV, at, at + 3)
  local kind, id = string.match(name, '^(%a+):(.*)$')
  if OTHER_FORM[kind] and redis.call('HEXISTS', staged .. ':keys', OTHER_FORM[kind] .. id) == 1 then
    in_both = id
  end
  redis.call(command, staged .. ':key:' .. name, unpack(ARGV, at + 4, at + 3 + arguments))
  redis.call('EXPIRE', staged .. ':key:' .. name, 3600)
  added = added + redis.call('HSET', staged .. ':keys', name, keep_ms)
  at = at + 4 + arguments
end
redis.call('EXPIRE', staged .. ':keys', 3600, 'NX')
return {added, in_both}
