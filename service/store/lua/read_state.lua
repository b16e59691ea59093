#!lua flags=no-writes
-- Reads the keys of these names for a backup.
-- uses keys
-- uses state
local states = {}
for at, name in ipairs(ARGV) do states[at] = state_of(name) end
return states
