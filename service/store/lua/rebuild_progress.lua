#!lua flags=allow-oom
-- Notes how far a rebuild has come that leaves the log as it is.
-- uses keys
-- uses fence
redis.call('HSET', counts, 'rebuilt_to', ARGV[2])
return 1
