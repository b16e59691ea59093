#!lua flags=no-writes
-- The stored predictions of these trips: the leader's answer, or else the ballot in the log.
-- uses keys
local answers = {}
for index, id in ipairs(ARGV) do
  local answer, position = unpack(redis.call('HMGET', prefix .. 'trip:' .. id, 'answer', 'position'))
  local entry = not answer and position and redis.call('XRANGE', log, position .. '-0', position .. '-0')[1]
  for at = 1, entry and #entry[2] or 0, 2 do
    if entry[2][at] == 'ballot' then answer = entry[2][at + 1] end
  end
  answers[index] = answer
end
return answers
