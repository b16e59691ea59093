#!lua flags=allow-oom
-- Marks the model as having a replica, for so many seconds.
-- uses keys
redis.call('SET', prefix .. 'followed', 1, 'EX', ARGV[1])
