#!lua flags=no-writes
-- The server's time, and the model's counts at that time.
-- uses keys
return {now_ms(), redis.call('HGETALL', counts)}
