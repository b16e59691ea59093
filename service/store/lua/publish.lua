#!lua flags=allow-oom
-- Makes a snapshot the current one, then drops the parts and log entries that it makes needless.
-- uses keys
-- uses fence
local manifest, signature, summary, keep_from = ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local parts, wanted = prefix .. 'parts', {}
for at = 6, #ARGV do
  if redis.call('HEXISTS', parts, ARGV[at]) == 0 then return 'incomplete' end
  wanted[ARGV[at]] = true
end
redis.call('HSET', prefix .. 'snapshot', 'manifest', manifest, 'signature', signature)
redis.call('SET', prefix .. 'summary', summary)
for _, part in ipairs(redis.call('HKEYS', parts)) do
  if not wanted[part] then redis.call('HDEL', parts, part) end
end
redis.call('XTRIM', log, 'MINID', keep_from .. '-0')
return 'published'
