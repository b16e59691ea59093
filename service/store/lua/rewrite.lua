-- Has the embedded server's files written anew, without what this script deletes: see rewrite.py.
local function ask_for_rewrite()
  redis.call('HINCRBY', counts, 'rewrites_asked', 1)
end
