-- Applies changes to the sums behind the mode shares, as `InMemorySums` of share_sums.py does.
local SHARES = prefix .. 'shares'
local UNDATED, DROPPED_UNTIL = ':', '["","dropped_until",null]'

local function day_number(name)
  return tonumber((string.gsub(string.match(name, '^[^:]*'), '-', ''))) or 0
end

-- A term is its own cell, its pooled cell and an amount. A row's first term counts what it holds.
local function add_digits(key, terms, most_cells)
  local is_pooled = redis.call('HEXISTS', key, terms[1][1]) == 0
    and (redis.call('HEXISTS', key, terms[1][2]) == 1 or redis.call('HLEN', key) >= most_cells)
  for _, term in ipairs(terms) do
    local cell = term[is_pooled and 2 or 1]
    if redis.call('HINCRBY', key, cell, term[3]) == 0 then redis.call('HDEL', key, cell) end
  end
end

local function add_floats(key, terms, most_cells)
  local is_full = redis.call('HLEN', key) >= most_cells
  for _, term in ipairs(terms) do
    local cell = term[is_full and redis.call('HEXISTS', key, term[1]) == 0 and 2 or 1]
    local sum = redis.call('HINCRBYFLOAT', key, cell, term[3])
    if math.abs(sum) < math.max(1e-9, 1e-14 * math.abs(term[3])) then redis.call('HDEL', key, cell) end
  end
end

local function drop_earliest(most_tables, today)
  local names, days, begun = redis.call('ZRANGE', SHARES, 0, -1), {}, {}
  for at, name in ipairs(names) do
    days[at] = day_number(name)
    local is_first_kind = not string.find(name, '^[^:]*:[LT]')
    if is_first_kind and days[at] > 0 and days[at] <= today then begun[#begun + 1] = days[at] end
  end
  if #begun <= most_tables then return end
  table.sort(begun)
  local last = begun[#begun - most_tables]
  for at, name in ipairs(names) do
    if days[at] > 0 and days[at] <= last then
      redis.call('UNLINK', SHARES .. ':' .. name)
      redis.call('ZREM', SHARES, name)
    end
  end
  redis.call('HSET', SHARES .. ':' .. UNDATED, DROPPED_UNTIL, whole(last))
  redis.call('ZADD', SHARES, whole(now_ms()), UNDATED)
end

local function may_begin(name, in_digits)
  local day, dropped = day_number(name), redis.call('HGET', SHARES .. ':' .. UNDATED, DROPPED_UNTIL)
  return in_digits and (day == 0 or day > tonumber(dropped or 0))
end

local function add_to_shares(text)
  local most_tables, today, rows = unpack(cjson.decode(text))
  local now, has_grown = whole(now_ms()), false
  for _, row in ipairs(rows) do
    local name, in_digits, most_cells, terms = unpack(row)
    local key = SHARES .. ':' .. name
    if redis.call('EXISTS', key) == 1 or may_begin(name, in_digits) then
      if in_digits then add_digits(key, terms, most_cells) else add_floats(key, terms, most_cells) end
      if redis.call('EXISTS', key) == 0 then
        redis.call('ZREM', SHARES, name)
      elseif redis.call('ZADD', SHARES, now, name) == 1 then
        has_grown = true
      end
    end
  end
  if has_grown and redis.call('ZCARD', SHARES) > most_tables then drop_earliest(most_tables, today) end
end
