#!lua flags=no-writes
-- For the digest of each traveller's id: their pseudonym, their history and their journeys.
-- uses keys
local travellers = {}
for at, digest in ipairs(ARGV) do
  local pseudonym = redis.call('GET', prefix .. 'traveller:' .. digest) or ''
  local entries = {}
  if pseudonym ~= '' then
    entries = redis.call('ZRANGE', prefix .. 'history:' .. pseudonym, '-inf', '(+inf', 'BYSCORE')
  end
  travellers[at] = {pseudonym, '[' .. table.concat(entries, ',') .. ']', redis.call('GET', prefix .. 'journeys:' .. pseudonym) or ''}
end
return travellers
