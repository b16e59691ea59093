-- Ends a round of removals. A stream keeps the bytes of deleted entries, so each is made anew.
-- uses rewrite
-- uses shares
-- uses challenger_keys
local function drop_predicted(travellers)
  local old, new, erased = prefix .. 'predicted', prefix .. 'predicted-next', {}
  for _, pseudonym in ipairs(travellers) do erased[pseudonym] = true end
  for _, entry in ipairs(redis.call('XRANGE', old, '-', '+')) do
    local trip = entry[2][2]
    if not erased[string.match(string.sub(trip, -64), '"traveller":"(%x+)"}$') or ''] then
      redis.call('XADD', new, entry[1], 'trip', trip)
    end
  end
  redis.call('DEL', old)
  if redis.call('EXISTS', new) == 1 then redis.call('RENAME', new, old) end
end

-- To an earlier checkpoint, if it has one. With no fence, one that is running starts again.
local function take_back(name, snapshot)
  local owner = prefix .. 'challenger:' .. name .. ':'
  if not (snapshot and has_pieces(owner, snapshot[3])) then return reset_challenger(name) end
  put_snapshot(owner, unpack(snapshot))
  redis.call('UNLINK', owner .. 'fence', owner .. 'lease', owner .. 'summary', owner .. 'report')
end

local function end_removals(text)
  local removal = cjson.decode(text)
  if removal.rebuilt_to > 0 then
    local rebuilt = prefix .. 'rebuilt-log'
    if count('rebuilt_to') ~= removal.rebuilt_to or redis.call('EXISTS', rebuilt) == 0 then
      return false
    end
    for _, entry in ipairs(redis.call('XRANGE', log, whole(removal.rebuilt_to + 1) .. '-0', '+')) do
      redis.call('XADD', rebuilt, entry[1], unpack(entry[2]))
    end
    redis.call('UNLINK', log)
    redis.call('RENAME', rebuilt, log)
    for _, name in ipairs(redis.call('SMEMBERS', challengers)) do take_back(name, removal.challengers[name]) end
  end
  redis.call('HINCRBY', counts, 'edits', removal.labels)
  redis.call('HINCRBY', counts, 'removed', removal.labels)
  redis.call('HSET', counts, 'removals_done', whole(removal.last), 'rebuilt_to', 0)
  add_to_shares(removal.shares)
  if #removal.travellers > 0 then
    drop_predicted(removal.travellers)
    -- The last is format 1's list of modes.
    for _, name in ipairs({'set-aside:snapshot', 'set-aside:parts', 'set-aside:summary', 'modes'}) do
      redis.call('DEL', prefix .. name)
    end
    ask_for_rewrite()
  end
  return true
end
