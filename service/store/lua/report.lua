#!lua flags=allow-oom
-- Stores a challenger's status, for every process to show.
-- uses keys
-- uses fence
redis.call('SET', prefix .. 'report', ARGV[2])
return 1
