-- A snapshot is a manifest, its signature, and the pieces that it and its checkpoints are made of.
local function has_pieces(owner, pieces)
  for _, piece in ipairs(pieces) do
    if redis.call('HEXISTS', owner .. 'parts', piece) == 0 then return false end
  end
  return true
end

local function put_snapshot(owner, manifest, signature, pieces)
  local wanted = {}
  for _, piece in ipairs(pieces) do wanted[piece] = true end
  redis.call('HSET', owner .. 'snapshot', 'manifest', manifest, 'signature', signature)
  for _, piece in ipairs(redis.call('HKEYS', owner .. 'parts')) do
    if not wanted[piece] then redis.call('HDEL', owner .. 'parts', piece) end
  end
end
