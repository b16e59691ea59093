-- A large batch is checked and stored in parts, and once it is whole, written in parts: see
-- batches.py. Until then, other scripts must wait before they change its trips or travellers.
local BATCH_PARTS, BATCH_HOLDS = prefix .. 'batch-parts', prefix .. 'batch-holds'
local HELD = redis.error_reply('HELD a batch is being written')

local function batch_holds(name)
  return redis.call('SISMEMBER', BATCH_HOLDS, name) == 1
end
