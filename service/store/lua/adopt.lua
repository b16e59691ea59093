#!lua
-- Makes a staged export this model, if this one has no labels. It is safe to repeat.
-- After the ninth argument come counters: a name, and what to add to it.
-- uses keys
-- uses batch
-- uses staged
if redis.call('EXISTS', BATCH_HOLDS) == 1 then return HELD end
if redis.call('EXISTS', staged .. ':done') == 1 then return 'adopted' end
if count('accepted') > 0 then return 'not empty' end
if not swap_in(unpack(ARGV, 4, 8)) then return 'expired' end
redis.call('HSET', counts, 'removals_asked', ARGV[9])
for at = 10, #ARGV, 2 do redis.call('HINCRBY', counts, ARGV[at], ARGV[at + 1]) end
redis.call('SET', staged .. ':done', 1, 'EX', 3600)
return 'adopted'
