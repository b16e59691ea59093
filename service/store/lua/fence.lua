-- Only the latest holder of the lease may go on.
if redis.call('GET', prefix .. 'fence') ~= ARGV[1] then return false end
