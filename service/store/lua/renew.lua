#!lua flags=allow-oom
-- Extends the lease, or gives it up when the time is 0.
-- uses keys
-- uses fence
if ARGV[2] == '0' then redis.call('DEL', lease) else redis.call('SET', lease, token, 'PX', ARGV[2]) end
return 1
