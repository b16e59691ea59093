#!lua flags=allow-oom
-- Drops a pending trip, unless it has been labelled or predicted again since it was read.
-- uses keys
-- uses version
-- uses shares
local id, version, shares = unpack(ARGV)
if version_of(id) == version then
  drop_pending(id)
  add_to_shares(shares)
end
