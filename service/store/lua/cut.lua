#!lua flags=no-writes
-- Ends a backup's copying: reads in one step all that has changed since an earlier moment, and the
-- keys named after the fourth argument. Returns nothing if there are more than `most` changes.
-- uses keys
-- uses batch
-- uses state
if batch_holds('whole') then return HELD end
local since_ms, accepted, learnt, most = unpack(ARGV, 1, 4)
local CELLS_A_CHANGE = 20
local index = prefix .. 'shares'
local tables = redis.call('ZRANGE', index, since_ms, '+inf', 'BYSCORE')
local changes = count('accepted') - accepted + count('learnt') - learnt
  + redis.call('ZCOUNT', pending, since_ms, '+inf')
for _, name in ipairs(tables) do
  changes = changes + redis.call('HLEN', index .. ':' .. name) / CELLS_A_CHANGE
end
if changes > tonumber(most) then return false end

local names = {}
local function note_entries(after, last)
  for _, entry in ipairs(redis.call('XRANGE', log, whole(after + 1) .. '-0', whole(last) .. '-0')) do
    names['trip:' .. entry[2][2]] = true
    for pseudonym in string.gmatch(table.concat(entry[2]), '"traveller":"(%x+)"') do
      names['history:' .. pseudonym] = true
    end
  end
end
note_entries(accepted, count('accepted'))
note_entries(learnt, count('learnt')) -- The leader has added its answers to these marks.
for _, id in ipairs(redis.call('ZRANGE', pending, since_ms, '+inf', 'BYSCORE')) do
  names['trip:' .. id] = true
end
for _, name in ipairs(tables) do names['shares:' .. name] = true end
for at = 5, #ARGV do names[ARGV[at]] = true end

local states = {}
for name in pairs(names) do states[#states + 1] = state_of(name) end
return {
  now_ms(),
  redis.call('HGETALL', counts),
  states,
  redis.call('ZRANGE', index, 0, -1, 'WITHSCORES'),
  redis.call('LRANGE', prefix .. 'confidence', 0, -1),
  redis.call('GET', prefix .. 'origin'),
}
