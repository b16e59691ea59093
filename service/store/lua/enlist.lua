#!lua flags=allow-oom
-- Lists a challenger before it stores anything, so that a removal finds what it has learnt.
-- With ARGV[3], it begins anew.
-- uses keys
-- uses fence
-- uses challenger_keys
redis.call('SADD', challengers, ARGV[2])
if ARGV[3] == '1' then
  for _, key in ipairs({'snapshot', 'parts', 'summary', 'votes', 'voted', 'report'}) do
    redis.call('UNLINK', prefix .. key)
  end
end
return 1
