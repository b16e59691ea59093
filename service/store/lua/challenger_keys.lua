-- A challenger's keys lie among those of the model that it follows: see challengers.py.
local challengers = model_prefix .. 'challengers'

-- The fence goes too, so a challenger that is running starts again from the log.
local function reset_challenger(name)
  for _, key in ipairs({'fence', 'lease', 'counts', 'snapshot', 'parts', 'summary', 'votes', 'voted', 'report'}) do
    redis.call('UNLINK', model_prefix .. 'challenger:' .. name .. ':' .. key)
  end
  redis.call('SREM', challengers, name)
end
