#!lua
-- Marks imported trips as labelled. A correction has no position, since it keeps its label's.
-- uses keys
-- uses version
for at = 2, #ARGV, 3 do
  local id, mode_key, position = unpack(ARGV, at, at + 2)
  local key = prefix .. 'trip:' .. id
  if position ~= '' then
    drop_pending(id)
    redis.call('HSET', key, 'mode', mode_key, 'position', position)
    redis.call('PEXPIRE', key, ARGV[1])
  elseif is_labelled(id) then
    redis.call('HSET', key, 'mode', mode_key)
  end
end
