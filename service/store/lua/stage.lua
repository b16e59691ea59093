#!lua
-- Adds imported entries to a log that is not yet in use. An abandoned one expires.
-- uses keys
local staged = prefix .. ARGV[1]
for at = 2, #ARGV, 5 do
  local fields = {'id', ARGV[at + 1], 'mode', ARGV[at + 2], 'trip', ARGV[at + 3]}
  if ARGV[at + 4] ~= '' then fields[7], fields[8] = 'ballot', ARGV[at + 4] end
  redis.call('XADD', staged, ARGV[at] .. '-0', unpack(fields))
end
redis.call('EXPIRE', staged, 3600)
