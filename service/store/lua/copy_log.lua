#!lua
-- Copies the entries from ARGV[2] to ARGV[3] to the log that a rebuild makes. Those at the positions
-- that follow are `removed` there.
-- uses keys
-- uses fence
local going = {}
for at = 4, #ARGV do going[ARGV[at] .. '-0'] = {'id', '', 'kind', 'removed'} end
for _, entry in ipairs(redis.call('XRANGE', log, ARGV[2] .. '-0', ARGV[3] .. '-0')) do
  redis.call('XADD', prefix .. 'rebuilt-log', entry[1], unpack(going[entry[1]] or entry[2]))
end
redis.call('HSET', counts, 'rebuilt_to', ARGV[3])
return 1
