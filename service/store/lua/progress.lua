#!lua flags=allow-oom
-- Stores the leader's predictions for observed trips, and how far it has come.
-- uses keys
-- uses fence
-- uses confidence
if not log_holds(ARGV[2], ARGV[3]) then return false end
for at = 5, #ARGV, 3 do
  local key = prefix .. 'trip:' .. ARGV[at]
  -- A trip that is learnt again after a restart has its answer, and so counts once.
  if redis.call('HEXISTS', key, 'mode') == 1 and redis.call('HSETNX', key, 'answer', ARGV[at + 1]) == 1 then
    note_confidence(ARGV[at + 2], ARGV[4])
  end
end
if tonumber(ARGV[2]) > count('learnt') then redis.call('HSET', counts, 'learnt', ARGV[2]) end
return 1
