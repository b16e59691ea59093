#!lua
-- Adds one to a count.
-- uses keys
redis.call('HINCRBY', counts, ARGV[1], 1)
