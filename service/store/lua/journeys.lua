-- A traveller's journeys are one string of records, as ensemble/history/journeys.py lays them out:
-- the order of prediction, then where and when, then the mode.
local RECORD_BYTES, MODE_BYTES, MOST_JOURNEYS = 76, 24, 300

-- As `short_name` of ensemble/trips/short_names.py.
local function as_mode(mode_key)
  if #mode_key >= MODE_BYTES then
    -- Without the character that the first byte too many belongs to.
    local start = string.match(string.sub(mode_key, 1, MODE_BYTES - 6), '^(.*)[^\128-\191]')
    mode_key = start .. '~' .. string.sub(redis.sha1hex(mode_key), 1, 6)
  end
  return string.sub(mode_key .. string.rep('\0', MODE_BYTES), 1, MODE_BYTES)
end

-- Journeys of format 2 take their mode's short name, once the mode is seen in full.
local function rename(key, mode_key)
  local records = #mode_key >= MODE_BYTES and redis.call('GET', key) or ''
  local cut = string.sub(mode_key, 1, MODE_BYTES)
  for at = RECORD_BYTES - MODE_BYTES, #records, RECORD_BYTES do
    if string.sub(records, at + 1, at + MODE_BYTES) == cut then redis.call('SETRANGE', key, at, as_mode(mode_key)) end
  end
end

local function add_journey(pseudonym, order, mode_key, journey, keep_ms)
  local key = prefix .. 'journeys:' .. pseudonym
  rename(key, mode_key)
  local length = redis.call('APPEND', key, struct.pack('<d', order) .. journey .. as_mode(mode_key))
  if length > MOST_JOURNEYS * RECORD_BYTES then
    redis.call('SET', key, redis.call('GETRANGE', key, -MOST_JOURNEYS * RECORD_BYTES, -1))
  end
  redis.call('PEXPIRE', key, keep_ms)
end

-- Gives a journey another mode, or with none takes it out.
local function change_journey(pseudonym, order, mode_key)
  local key = prefix .. 'journeys:' .. pseudonym
  rename(key, mode_key or '')
  local records = order ~= '' and redis.call('GET', key) or ''
  for at = 1, #records, RECORD_BYTES do
    if struct.unpack('<d', records, at) == tonumber(order) then
      local after = at + RECORD_BYTES
      local kept = string.sub(records, 1, mode_key and after - MODE_BYTES - 1 or at - 1)
      local changed = kept .. (mode_key and as_mode(mode_key) or '') .. string.sub(records, after)
      return redis.call('SET', key, changed, 'KEEPTTL')
    end
  end
end
