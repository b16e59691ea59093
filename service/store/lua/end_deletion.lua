#!lua flags=allow-oom
-- Frees the name for a new model.
-- uses deletion_mark
if last_deletion == ARGV[1] then redis.call('SET', deletion_mark, string.sub(ARGV[1], 7)) end
