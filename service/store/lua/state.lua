-- Reads a key for a backup: its name, and then what it holds. `trip:ID` stands for both of its forms.
local function state_of(name)
  local kind, id = string.match(name, '^(%a+):(.*)$')
  local key = prefix .. name
  if kind == 'trip' then
    local waiting = prefix .. 'pending:' .. id
    local packed = redis.call('GET', waiting)
    local expires = redis.call('PEXPIRETIME', packed and waiting or key)
    return {name, packed, redis.call('HGETALL', key), expires, redis.call('ZSCORE', pending, id)}
  elseif kind == 'history' then
    local trips = redis.call('ZRANGE', key, '-inf', '(+inf', 'BYSCORE')
    return {name, '[' .. table.concat(trips, ',') .. ']', redis.call('GET', prefix .. 'journeys:' .. id)}
  elseif kind == 'traveller' then
    return {name, redis.call('GET', key), redis.call('PEXPIRETIME', key)}
  end
  return {name, redis.call('HGETALL', key)}
end
