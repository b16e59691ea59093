-- The digest of the saved model that this one began as; else 'other' if it holds anything, or ''.
local function origin_of()
  local is_empty = count('accepted') == 0 and redis.call('EXISTS', pending, prefix .. 'shares') == 0
  return redis.call('GET', prefix .. 'origin') or is_empty and '' or 'other'
end
