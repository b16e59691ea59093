#!lua flags=allow-oom
-- Stores the learner's predictions for observed trips, and how far it has come.
-- uses keys
-- uses fence
if not log_holds(ARGV[2], ARGV[3]) then return false end
for at = 4, #ARGV, 2 do
  local key = prefix .. 'trip:' .. ARGV[at]
  if redis.call('HEXISTS', key, 'mode') == 1 then redis.call('HSETNX', key, 'answer', ARGV[at + 1]) end
end
if tonumber(ARGV[2]) > count('learnt') then redis.call('HSET', counts, 'learnt', ARGV[2]) end
return 1
