#!lua
-- Keeps a challenger's votes until their labels come, and drops some that have waited too long.
-- uses keys
-- uses fence
local votes, voted, now = prefix .. 'votes', prefix .. 'voted', now_ms()
for at = 4, #ARGV, 2 do
  redis.call('HSET', votes, ARGV[at], ARGV[at + 1])
  redis.call('ZADD', voted, whole(now), ARGV[at])
end
local expired = redis.call('ZCOUNT', voted, '-inf', whole(now - ARGV[2]))
local excess = math.min(math.max(expired, redis.call('ZCARD', voted) - ARGV[3]), 1000 + #ARGV)
local oldest = excess > 0 and redis.call('ZPOPMIN', voted, excess) or {}
for at = 1, #oldest, 2 do redis.call('HDEL', votes, oldest[at]) end
return 1
