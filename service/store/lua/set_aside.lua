#!lua flags=allow-oom
-- Moves a snapshot that cannot be used out of the way, and keeps it for a week.
-- uses keys
-- uses fence
for _, name in ipairs({'snapshot', 'parts'}) do
  if redis.call('EXISTS', prefix .. name) == 1 then
    redis.call('RENAME', prefix .. name, prefix .. 'set-aside:' .. name)
    redis.call('EXPIRE', prefix .. 'set-aside:' .. name, 7 * 24 * 3600)
  end
end
return 1
