#!lua flags=allow-oom
-- Drops a pending trip, unless it has been labelled or predicted again since it was read.
-- uses keys
-- uses batch
-- uses version
-- uses shares
local id, version, shares = unpack(ARGV)
if batch_holds('trip:' .. id) then return HELD end
if version_of(id) == version then
  drop_pending(id)
  add_to_shares(shares)
end
