#!lua
-- Makes a staged log the log of a model that has no labels.
-- uses keys
local staged, first, last, summary = prefix .. ARGV[1], ARGV[2], ARGV[3], ARGV[4]
if count('accepted') > 0 then return 0 end
if tonumber(last) >= tonumber(first) then
  redis.call('RENAME', staged, log)
  redis.call('PERSIST', log)
end
redis.call('HSET', counts, 'accepted', last, 'learnt', whole(first - 1))
if summary ~= '' then redis.call('SET', prefix .. 'summary', summary) end
redis.call('HSET', counts, 'edits', ARGV[5], 'removals_asked', ARGV[6])
if tonumber(ARGV[7]) > count('order') then redis.call('HSET', counts, 'order', ARGV[7]) end
-- A learner that is running loses its lease, and so starts again from this log.
redis.call('DEL', prefix .. 'fence', lease, prefix .. 'snapshot')
return 1
