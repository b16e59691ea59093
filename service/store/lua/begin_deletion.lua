#!lua flags=allow-oom
-- From now on, every script of the model is refused. Returns the mark.
-- uses deletion_mark
if is_being_deleted then return last_deletion end
redis.call('SET', deletion_mark, 'begun:' .. ARGV[1])
return 'begun:' .. ARGV[1]
