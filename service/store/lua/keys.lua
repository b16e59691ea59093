-- KEYS[1] is the model's prefix. Its hash tag puts every key below in the same slot.
local prefix = KEYS[1]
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
