#!lua
-- Checks that a part's trips are as the caller has read them. A batch of one part is then written,
-- and any other part is stored. The first line makes a full Redis refuse all of it, never half.
-- uses keys
-- uses batch
-- uses trips
local kind, token, part, parts = ARGV[1], 'token:' .. ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
-- The parts of a caller that has died hold the others up for this long.
local ABANDONED_MS = 5000

local is_under_way = redis.call('EXISTS', BATCH_HOLDS) == 1
if part == 1 and parts > 1 and is_under_way then return HELD end
if part > 1 and not (batch_holds(token) and redis.call('LLEN', BATCH_PARTS) == part - 1) then
  return {'again', 0}
end

local function refuse(outcome)
  if part > 1 then redis.call('UNLINK', BATCH_PARTS, BATCH_HOLDS) end
  return {outcome, 0}
end

local names = {token}
for at = FIRST, #ARGV, STRIDES[kind] do
  local id, version, digest = unpack(ARGV, at, at + 2)
  if parts == 1 and is_under_way and (batch_holds('trip:' .. id) or batch_holds('traveller:' .. digest)) then
    return HELD
  end
  if is_labelled(id) or version_of(id) ~= version then return refuse('again') end
  if has_changed(unpack(ARGV, at + 2, at + 4)) then return refuse('traveller') end
  names[#names + 1] = 'trip:' .. id
  if digest ~= '' then names[#names + 1] = 'traveller:' .. digest end
end
if kind == 'observed' and part == 1 and is_behind(ARGV[12]) then return refuse('behind') end

if parts == 1 then
  write_trips(ARGV)
else
  if part == 1 then redis.call('UNLINK', BATCH_PARTS) end
  redis.call('RPUSH', BATCH_PARTS, cmsgpack.pack(ARGV))
  redis.call('SADD', BATCH_HOLDS, unpack(names))
  if part == parts then redis.call('SADD', BATCH_HOLDS, 'whole') end
  for _, key in ipairs({BATCH_HOLDS, BATCH_PARTS}) do
    if part == parts then redis.call('PERSIST', key) else redis.call('PEXPIRE', key, ABANDONED_MS) end
  end
end
return {'accepted', count('accepted')}
