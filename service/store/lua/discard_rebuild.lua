#!lua flags=allow-oom
-- Drops the log of a rebuild that did not finish.
-- uses keys
-- uses fence
redis.call('UNLINK', prefix .. 'rebuilt-log')
redis.call('HSET', counts, 'rebuilt_to', 0)
return 1
