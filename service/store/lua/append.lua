local function is_behind(max_backlog)
  return count('accepted') - count('learnt') >= tonumber(max_backlog)
end

-- Appends a labelled trip to the log, and marks the trip as labelled. Returns its position.
local function append(id, mode_key, mode, window_ms, ...)
  local position = whole(redis.call('HINCRBY', counts, 'accepted', 1))
  redis.call('HSETNX', modes, mode_key, mode)
  redis.call('XADD', log, position .. '-0', 'id', id, 'mode', mode, ...)
  local key = prefix .. 'trip:' .. id
  redis.call('HDEL', key, 'trip', 'ballot', 'traveller', 'order', 'sketch')
  redis.call('HSET', key, 'mode', mode_key, 'position', position)
  redis.call('PEXPIRE', key, window_ms)
  redis.call('ZREM', pending, id)
  return tonumber(position)
end
