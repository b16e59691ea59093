-- What a trip's pending form hashes to, or '' if it has none. A caller works on the form that it
-- has read, and is sent back to read again if that has changed.
local function version_of(id)
  local packed = redis.call('GET', prefix .. 'pending:' .. id)
    or redis.call('HGET', prefix .. 'trip:' .. id, 'ballot') -- Format 1.
  return packed and redis.sha1hex(packed) or ''
end

local function is_labelled(id)
  return redis.call('HEXISTS', prefix .. 'trip:' .. id, 'mode') == 1
end

local function drop_pending(id)
  redis.call('DEL', prefix .. 'pending:' .. id, prefix .. 'trip:' .. id)
  redis.call('ZREM', pending, id)
end
