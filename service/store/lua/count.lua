#!lua
-- Adds to a count.
-- uses keys
redis.call('HINCRBY', counts, ARGV[1], ARGV[2] or 1)
