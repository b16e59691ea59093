#!lua
-- Makes a staged saved model this model, if this one is empty. Returns what it now began as.
-- uses keys
-- uses origin_of
local name, digest, entries, staged_keys, last, edits, order, summary = unpack(ARGV)
local staged = prefix .. name
if origin_of() ~= '' then return origin_of() end
-- The list of keys expires before any of them.
if redis.call('XLEN', staged) ~= tonumber(entries)
  or redis.call('HLEN', staged .. ':keys') ~= tonumber(staged_keys) then return '' end

local listed = redis.call('HGETALL', staged .. ':keys')
for at = 1, #listed, 2 do
  local key, keep_ms = prefix .. listed[at], listed[at + 1]
  redis.call('RENAME', staged .. ':key:' .. listed[at], key)
  if keep_ms == '0' then redis.call('PERSIST', key) else redis.call('PEXPIRE', key, keep_ms) end
end
if entries ~= '0' then
  redis.call('RENAME', staged, log)
  redis.call('PERSIST', log)
end
-- Counted as learnt, or a long log would pass for a backlog and new labels would be refused.
redis.call('HSET', counts, 'accepted', last, 'learnt', last, 'edits', edits)
if tonumber(order) > count('order') then redis.call('HSET', counts, 'order', order) end
redis.call('MSET', prefix .. 'summary', summary, prefix .. 'origin', digest)
-- A learner that is running loses its lease, and so starts again from this log.
redis.call('DEL', staged .. ':keys', prefix .. 'fence', lease, prefix .. 'snapshot')
return digest
