-- Puts what an import has staged in place. The first three arguments are the staged log's name, its
-- length and the number of other keys. Returns false, and changes nothing, if some have expired.
local staged = prefix .. ARGV[1]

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

local function swap_in(last, learnt, edits, order, summary)
  -- The list of keys expires before any of them.
  if redis.call('XLEN', staged) ~= tonumber(ARGV[2])
    or redis.call('HLEN', staged .. ':keys') ~= tonumber(ARGV[3]) then return false end
  local listed = redis.call('HGETALL', staged .. ':keys')
  for at = 1, #listed, 2 do
    local key, keep_ms = prefix .. listed[at], listed[at + 1]
    move(listed[at], key)
    if keep_ms == '0' then redis.call('PERSIST', key) else redis.call('PEXPIRE', key, keep_ms) end
  end
  if ARGV[2] ~= '0' then
    redis.call('RENAME', staged, log)
    redis.call('PERSIST', log)
  end
  redis.call('HSET', counts, 'accepted', last, 'learnt', learnt, 'edits', edits)
  if tonumber(order) > count('order') then redis.call('HSET', counts, 'order', order) end
  if summary ~= '' then redis.call('SET', prefix .. 'summary', summary) end
  -- A leader that is running loses its lease, and so starts again from this log.
  redis.call('DEL', staged .. ':keys', prefix .. 'fence', lease, prefix .. 'snapshot')
  return true
end
