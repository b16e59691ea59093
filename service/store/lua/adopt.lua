#!lua
-- Makes a staged export this model, if this one has no labels. It is safe to repeat.
-- After the tenth argument come counters: a name, and what to add to it.
-- uses keys
-- uses batch
local staged, entries, other_keys, must_be_empty = prefix .. ARGV[1], unpack(ARGV, 2, 4)
local last, learnt, edits, order, last_removal, summary = unpack(ARGV, 5, 10)

-- A model with no labels may have predicted trips already. They stay, unless the import has their ids.
local function move(name, key)
  local from, kind, id = staged .. ':key:' .. name, string.match(name, '^(%a+):(.*)$')
  if kind == 'trip' then
    redis.call('DEL', prefix .. 'pending:' .. id)
    redis.call('ZREM', pending, id)
  end
  if kind == 'pending' then redis.call('DEL', prefix .. 'trip:' .. id) end -- Format 1.
  if name == 'pending' or name == 'shares' then
    if redis.call('EXISTS', key) == 1 then redis.call('ZUNIONSTORE', from, 2, from, key, 'AGGREGATE', 'MAX') end
  elseif kind == 'shares' then
    local cells = redis.call('HGETALL', key)
    for at = 1, #cells, 2 do redis.call('HINCRBYFLOAT', from, cells[at], cells[at + 1]) end
  end
  redis.call('RENAME', from, key)
end

if redis.call('EXISTS', BATCH_HOLDS) == 1 then return HELD end
if redis.call('EXISTS', staged .. ':done') == 1 then return 'adopted' end
local has_begun = redis.call('EXISTS', pending, prefix .. 'shares', prefix .. 'origin') > 0
if count('accepted') > 0 or (must_be_empty == '1' and has_begun) then return 'not empty' end
-- The list of keys expires before any of them.
if redis.call('XLEN', staged) ~= tonumber(entries)
  or redis.call('HLEN', staged .. ':keys') ~= tonumber(other_keys) then return 'expired' end

local listed = redis.call('HGETALL', staged .. ':keys')
for at = 1, #listed, 2 do
  local key, keep_ms = prefix .. listed[at], listed[at + 1]
  move(listed[at], key)
  if keep_ms == '0' then redis.call('PERSIST', key) else redis.call('PEXPIRE', key, keep_ms) end
end
if entries ~= '0' then
  redis.call('RENAME', staged, log)
  redis.call('PERSIST', log)
end
redis.call('HSET', counts, 'accepted', last, 'learnt', learnt, 'edits', edits, 'removals_asked', last_removal)
if tonumber(order) > count('order') then redis.call('HSET', counts, 'order', order) end
for at = 11, #ARGV, 2 do redis.call('HINCRBY', counts, ARGV[at], ARGV[at + 1]) end
if summary ~= '' then redis.call('SET', prefix .. 'summary', summary) end
-- A leader that is running loses its lease, and so starts again from this log.
redis.call('DEL', staged .. ':keys', prefix .. 'fence', lease, prefix .. 'snapshot')
redis.call('SET', staged .. ':done', 1, 'EX', 3600)
return 'adopted'
