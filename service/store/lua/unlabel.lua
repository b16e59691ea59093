#!lua flags=allow-oom
-- Takes away the marks of removed labels, and their trips out of histories. It is safe to repeat.
-- uses keys
-- uses history
for at = 1, #ARGV, 4 do
  local id, position, pseudonym, order = unpack(ARGV, at, at + 3)
  local marked = redis.call('HGET', prefix .. 'trip:' .. id, 'position')
  -- Otherwise the trip has been labelled anew, and its history is up to date.
  if marked == position then redis.call('DEL', prefix .. 'trip:' .. id) end
  if marked == position or not marked then forget(pseudonym, order) end
end
