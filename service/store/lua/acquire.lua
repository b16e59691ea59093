#!lua flags=allow-oom
-- Takes the lease if it is free, or by force. Returns the new fencing token, or nothing.
-- uses keys
local token, lease_ms, force = unpack(ARGV)
if force ~= '1' and redis.call('EXISTS', lease) == 1 then return false end
-- The random part keeps tokens distinct even if a failover takes the count back.
token = whole(redis.call('HINCRBY', counts, 'leases', 1)) .. ':' .. token
redis.call('SET', prefix .. 'fence', token)
redis.call('SET', lease, token, 'PX', lease_ms)
return token
