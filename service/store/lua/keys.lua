-- KEYS[1] is the model's prefix. Its hash tag puts every key below in the same slot.
-- uses deletion_mark
-- KEYS[2] ends in the mark that the caller saw when it opened the model, if it has done so.
local opened_at = string.match(KEYS[2], ':absent:(%x*)$')
if is_being_deleted or (last_deletion and opened_at and opened_at ~= last_deletion) then
  return redis.error_reply('DELETED the model has been deleted')
end

local prefix = KEYS[1]
-- A challenger's prefix is longer than that of the model which it follows.
local model_prefix = string.match(prefix, '^.*}:')
local counts, log = prefix .. 'counts', prefix .. 'log'
local pending, lease = prefix .. 'pending', prefix .. 'lease'

local function count(name)
  return tonumber(redis.call('HGET', counts, name) or 0)
end

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Lua would write a large number as 1e+15.
local function whole(number)
  return string.format('%d', number)
end
