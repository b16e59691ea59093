#!lua flags=allow-oom
-- Makes a snapshot the current one, then drops the parts and log entries that it makes needless.
-- A rebuilt model's log takes the old one's place in the same step.
-- uses keys
-- uses fence
-- uses snapshot
-- uses removal
local manifest, signature, pieces = unpack(cjson.decode(ARGV[2]))
local summary, trim_to, removals_seen, removal = unpack(ARGV, 3, 6)
if not has_pieces(prefix, pieces) then return 'incomplete' end
-- A removal of which the leader has not heard yet may need the entries that would go.
if trim_to ~= '0' and count('removals_asked') > math.max(count('removals_done'), tonumber(removals_seen)) then
  return 'needed'
end
if removal ~= '' and not end_removals(removal) then return false end
put_snapshot(prefix, manifest, signature, pieces)
if summary ~= '' then redis.call('SET', prefix .. 'summary', summary) end
if trim_to ~= '0' then redis.call('XTRIM', log, 'MINID', whole(trim_to + 1) .. '-0') end
return 'published'
