#!lua flags=no-writes
-- The server's time, and the model's counts at that time.
-- uses keys
-- uses batch
if batch_holds('whole') then return HELD end
return {now_ms(), redis.call('HGETALL', counts)}
