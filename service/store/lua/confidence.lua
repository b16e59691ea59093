-- The probabilities of the latest answered modes, newest first, with nothing about their trips.
local function note_confidence(millionths, window)
  if millionths == '' then return end
  if redis.call('LPUSH', prefix .. 'confidence', millionths) > tonumber(window) then
    redis.call('LTRIM', prefix .. 'confidence', 0, whole(window - 1))
  end
end
