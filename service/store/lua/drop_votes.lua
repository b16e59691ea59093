#!lua flags=allow-oom
-- Drops a challenger's votes, once a snapshot holds their labels.
-- uses keys
-- uses fence
redis.call('HDEL', prefix .. 'votes', unpack(ARGV, 2))
redis.call('ZREM', prefix .. 'voted', unpack(ARGV, 2))
return 1
