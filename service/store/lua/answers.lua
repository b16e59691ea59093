#!lua flags=no-writes
-- The stored predictions of these trips.
-- uses keys
local answers = {}
for index, id in ipairs(ARGV) do
  answers[index] = redis.call('HGET', prefix .. 'trip:' .. id, 'answer')
end
return answers
