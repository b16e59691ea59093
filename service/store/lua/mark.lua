#!lua
-- Marks imported trips as labelled. A correction has no position, since it keeps its label's.
-- uses keys
-- uses version
for at = 2, #ARGV, 4 do
  local id, mode_key, position, pseudonym = unpack(ARGV, at, at + 3)
  local key = prefix .. 'trip:' .. id
  if position ~= '' then
    drop_pending(id)
    redis.call('HSET', key, 'mode', mode_key, 'position', position)
    if pseudonym ~= '' then redis.call('HSET', key, 'traveller', pseudonym) end
    redis.call('PEXPIRE', key, ARGV[1])
  elseif is_labelled(id) then
    redis.call('HSET', key, 'mode', mode_key)
  end
end
