-- uses entry
local function is_behind(max_backlog)
  return count('accepted') - count('learnt') >= tonumber(max_backlog)
end

-- Appends an entry to the log. Returns its position.
local function append(values)
  local position, kind = whole(redis.call('HINCRBY', counts, 'accepted', 1)), values[5]
  add_entry(log, position, values)
  if kind ~= '' then redis.call('HINCRBY', counts, 'edits', 1) end
  if kind == 'retraction' or kind == 'erasure' then
    if count('removals_asked') <= count('removals_done') then
      redis.call('HSET', counts, 'removals_from', position)
    end
    redis.call('HSET', counts, 'removals_asked', position)
  end
  return tonumber(position)
end

-- Appends a trip with its label, and marks the trip as labelled.
local function append_labelled(values, mode_key, pseudonym, window_ms)
  local position, id = append(values), values[1]
  local key = prefix .. 'trip:' .. id
  redis.call('DEL', key, prefix .. 'pending:' .. id)
  redis.call('HSET', key, 'mode', mode_key, 'position', whole(position))
  -- So that an erasure finds it after the log has been trimmed.
  if pseudonym ~= '' then redis.call('HSET', key, 'traveller', pseudonym) end
  redis.call('PEXPIRE', key, window_ms)
  redis.call('ZREM', pending, id)
  return position
end
