-- Applies changes to the sums behind the mode shares: see shares.py.
local function add_to_shares(text)
  local most_tables, most_cells, tables = unpack(cjson.decode(text))
  local index = prefix .. 'shares'
  for name, changes in pairs(tables) do
    local key = index .. ':' .. name
    local is_full = redis.call('HLEN', key) >= most_cells
    for _, change in ipairs(changes) do
      local cell, pooled, amount = unpack(change)
      if is_full and redis.call('HEXISTS', key, cell) == 0 then cell = pooled end
      local sum = redis.call('HINCRBYFLOAT', key, cell, amount)
      if math.abs(sum) < 1e-9 then redis.call('HDEL', key, cell) end
    end
    if redis.call('ZADD', index, whole(now_ms()), name) == 1
      and redis.call('ZCARD', index) > most_tables then
      redis.call('DEL', index .. ':' .. redis.call('ZPOPMIN', index)[1])
    end
  end
end
