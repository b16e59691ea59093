#!lua
-- Marks imported trips as labelled.
-- uses keys
for at = 2, #ARGV, 4 do
  local key = prefix .. 'trip:' .. ARGV[at]
  redis.call('HDEL', key, 'trip', 'ballot')
  redis.call('HSET', key, 'mode', ARGV[at + 1], 'position', ARGV[at + 2])
  if ARGV[at + 3] ~= '' then redis.call('HSET', key, 'answer', ARGV[at + 3]) end
  redis.call('PEXPIRE', key, ARGV[1])
  redis.call('ZREM', pending, ARGV[at])
end
