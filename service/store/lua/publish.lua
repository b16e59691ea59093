#!lua flags=allow-oom
-- Makes a snapshot the current one, then drops the parts and log entries that it makes needless.
-- A rebuilt model's log takes the old one's place in the same step.
-- uses keys
-- uses fence
-- uses removal
local manifest, signature, summary, keep_from, removal = unpack(ARGV, 2, 6)
local parts, wanted = prefix .. 'parts', {}
for at = 7, #ARGV do
  if redis.call('HEXISTS', parts, ARGV[at]) == 0 then return 'incomplete' end
  wanted[ARGV[at]] = true
end
if removal ~= '' and not end_removals(removal) then return false end
redis.call('HSET', prefix .. 'snapshot', 'manifest', manifest, 'signature', signature)
redis.call('SET', prefix .. 'summary', summary)
for _, part in ipairs(redis.call('HKEYS', parts)) do
  if not wanted[part] then redis.call('HDEL', parts, part) end
end
-- A rebuild that is due needs the whole log, however late the learner has heard of it.
if count('removals_asked') <= count('removals_done') then
  redis.call('XTRIM', log, 'MINID', keep_from .. '-0')
end
return 'published'
