#!lua
-- Makes a staged saved model this model, if this one is empty. Returns what it now began as.
-- uses keys
-- uses origin_of
-- uses staged
local digest, last, edits, order, summary = unpack(ARGV, 4)
if origin_of() ~= '' then return origin_of() end
-- Counted as learnt, or a long log would pass for a backlog and new labels would be refused.
if not swap_in(last, last, edits, order, summary) then return '' end
redis.call('SET', prefix .. 'origin', digest)
return digest
