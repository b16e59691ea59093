#!lua flags=no-writes
-- ARGV: a count, that many travellers' digests, then trip ids.
-- uses keys
local travellers, labelled = {}, {}
for at = 2, ARGV[1] + 1 do
  local pseudonym = redis.call('GET', prefix .. 'traveller:' .. ARGV[at]) or ''
  local entries = {}
  if pseudonym ~= '' then
    entries = redis.call('ZRANGE', prefix .. 'history:' .. pseudonym, '-inf', '(+inf', 'BYSCORE')
  end
  travellers[at - 1] = {pseudonym, '[' .. table.concat(entries, ',') .. ']', redis.call('GET', prefix .. 'journeys:' .. pseudonym) or ''}
end
for at = ARGV[1] + 2, #ARGV do
  if redis.call('HEXISTS', prefix .. 'trip:' .. ARGV[at], 'mode') == 1 then
    labelled[#labelled + 1] = ARGV[at]
  end
end
return {travellers, labelled}
