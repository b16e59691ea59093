#!lua flags=allow-oom
-- Takes the lease if it is free or this owner's, or by force. Returns the new fencing token.
-- uses keys
local owner, nonce, lease_ms, force = unpack(ARGV)
local held = redis.call('GET', lease)
if held and force ~= '1' and string.match(held, '[^:]*$') ~= owner then return false end
-- The random part keeps tokens distinct even if a failover takes the count back.
local token = whole(redis.call('HINCRBY', counts, 'leases', 1)) .. ':' .. nonce .. ':' .. owner
redis.call('SET', prefix .. 'fence', token)
redis.call('SET', lease, token, 'PX', lease_ms)
return token
