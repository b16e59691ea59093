#!lua flags=allow-oom
-- Returns whether the model had such a challenger.
-- uses keys
-- uses challenger_keys
-- uses rewrite
if redis.call('SISMEMBER', challengers, ARGV[1]) == 0 then return 0 end
reset_challenger(ARGV[1])
ask_for_rewrite()
return 1
