#!lua flags=allow-oom
-- Deletes keys, unless another process has ended this deletion: they may then be a new model's.
-- uses deletion_mark
if last_deletion ~= ARGV[1] then return false end
return redis.call('UNLINK', unpack(ARGV, 2))
