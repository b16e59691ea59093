-- uses journeys
-- A history is a sorted set by order of prediction. The empty member at its end keeps it in
-- being until it is erased or expires.

-- Whether the traveller was enrolled by another request, or erased, since the caller looked.
local function has_changed(digest, pseudonym, was_known)
  if digest == '' then return false end
  local stored = redis.call('GET', prefix .. 'traveller:' .. digest)
  return stored ~= pseudonym and (stored or was_known == '1')
end

-- Returns the order of the traveller's next trip.
local function enrol(digest, pseudonym, keep_ms)
  redis.call('SET', prefix .. 'traveller:' .. digest, pseudonym, 'PX', keep_ms)
  redis.call('ZADD', prefix .. 'history:' .. pseudonym, '+inf', '')
  redis.call('PEXPIRE', prefix .. 'history:' .. pseudonym, keep_ms)
  redis.call('PEXPIRE', prefix .. 'journeys:' .. pseudonym, keep_ms)
  return whole(redis.call('HINCRBY', counts, 'order', 1))
end

-- A sketch is JSON. The journey follows it on a new line, if there is one.
local function remember(pseudonym, order, mode_key, sketch, max_trips)
  local history = prefix .. 'history:' .. pseudonym
  if order == '' or mode_key == '' or redis.call('EXISTS', history) == 0 then return end
  local line_ends = string.find(sketch, '\n', 1, true)
  if line_ends then
    local keep_ms = whole(math.max(redis.call('PTTL', history), 1))
    add_journey(pseudonym, order, mode_key, string.sub(sketch, line_ends + 1), keep_ms)
    sketch = string.sub(sketch, 1, line_ends - 1)
  end
  redis.call('ZADD', history, order, '[' .. order .. ',' .. cjson.encode(mode_key) .. ',' .. sketch .. ']')
  redis.call('ZREMRANGEBYRANK', history, 0, whole(-max_trips - 2))
end

-- Takes a trip out of a history. Returns its sketch, if it was there. With a mode, its journey
-- stays and is given that mode.
local function forget(pseudonym, order, mode_key)
  change_journey(pseudonym, order, mode_key)
  local history = prefix .. 'history:' .. pseudonym
  local entry = order ~= '' and redis.call('ZRANGE', history, order, order, 'BYSCORE')[1]
  if not entry then return nil end
  redis.call('ZREM', history, entry)
  return string.sub(entry, #order + #cjson.encode(cjson.decode(entry)[2]) + 4, -2)
end
