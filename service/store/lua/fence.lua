-- Only the latest holder of the lease may go on, and only while the log still holds the last
-- entry that it learnt: after a failover, that position may belong to another trip.
local UNREADABLE = '\255' -- In place of an id. It is no UTF-8, so no trip has it.
local function log_holds(position, id)
  if position == '0' then return true end
  local entry = redis.call('XRANGE', model_prefix .. 'log', position .. '-0', position .. '-0')[1]
  return entry ~= nil and (id == UNREADABLE or entry[2][2] == id)
end

local token, last_position, last_id = string.match(ARGV[1], '^(%S+) (%d+) (.*)$')
if redis.call('GET', prefix .. 'fence') ~= token then return false end
if not log_holds(last_position, last_id) then return false end
