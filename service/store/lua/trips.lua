-- Writes a part of a batch of trips: predicted ones to await a label, or observed ones to the log.
-- uses append
-- uses version
-- uses history
-- uses shares
-- uses confidence

-- After the bound was lowered, the excess goes over many calls.
local MOST_DROPPED = 1000
-- The arguments of each trip begin with its id, its version and three for its traveller.
local FIRST, OWN = 13, 5
local STRIDES = {predicted = OWN + 3, observed = OWN + 2 + #ENTRY_FIELDS}

local function write_predicted(args)
  local window_ms, keep_ms, max_pending, watched, score_window = unpack(args, 6, 10)
  local time, fresh = redis.call('TIME'), 0
  local now = time[1] * 1000 + time[2] / 1000
  for at = FIRST, #args, STRIDES.predicted do
    if args[at + 1] == '' then fresh = fresh + 1 end
  end
  redis.call('ZREMRANGEBYSCORE', pending, '-inf', whole(now - window_ms))
  local excess = math.min(redis.call('ZCARD', pending) + fresh - max_pending, MOST_DROPPED)
  if excess > 0 then
    local oldest = redis.call('ZRANGE', pending, 0, excess - 1)
    for _, id in ipairs(oldest) do drop_pending(id) end
    redis.call('HINCRBY', counts, 'dropped', #oldest)
  end

  for at = FIRST, #args, STRIDES.predicted do
    local id, version, digest, pseudonym, _, trip, packed, confidence = unpack(args, at, at + OWN + 2)
    if version ~= '' then redis.call('DEL', prefix .. 'trip:' .. id) end
    if redis.call('ZADD', pending, string.format('%.3f', now), id) == 1 then
      -- The newest predicted trips, with no ids, for the alarms that need no labels.
      local number = whole(redis.call('HINCRBY', counts, 'predicted', 1))
      redis.call('XADD', prefix .. 'predicted', 'MAXLEN', '~', watched, number .. '-0', 'trip', trip)
      note_confidence(confidence, score_window)
    end
    local order = digest == '' and '' or enrol(digest, pseudonym, keep_ms)
    redis.call('SET', prefix .. 'pending:' .. id, pseudonym .. ' ' .. order .. ' ' .. packed, 'PX', window_ms)
  end
end

local function write_observed(args)
  local window_ms, keep_ms, max_trips = args[6], args[7], args[11]
  for at = FIRST, #args, STRIDES.observed do
    local digest, pseudonym, _, mode_key, sketch = unpack(args, at + 2, at + OWN + 1)
    local entry = entry_at(at + OWN + 2, args)
    if digest ~= '' then
      entry[6] = enrol(digest, pseudonym, keep_ms)
      remember(pseudonym, entry[6], mode_key, sketch, max_trips)
    end
    append_labelled(entry, mode_key, pseudonym, window_ms)
  end
end

local function write_trips(args)
  if args[1] == 'predicted' then write_predicted(args) else write_observed(args) end
  add_to_shares(args[5])
end
