#!lua flags=allow-oom
-- Stores a piece of a snapshot. Allowed in a full Redis, since only a snapshot frees the log.
-- uses keys
-- uses fence
redis.call('HSET', prefix .. 'parts', ARGV[2], ARGV[3])
return 1
