#!lua flags=no-writes
-- One step of a scan for a model's keys. As a script, it runs on the model's node of a cluster.
-- uses keys
return redis.call('SCAN', ARGV[1], 'MATCH', prefix .. '*:*', 'COUNT', 1000)
