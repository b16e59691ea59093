local ENTRY_FIELDS = {'id', 'mode', 'trip', 'ballot', 'kind', 'order', 'details'}

-- Adds an entry, whose values are in the order above. The id is always its first field.
local function add_entry(stream, position, values)
  local fields = {}
  for at, name in ipairs(ENTRY_FIELDS) do
    if at == 1 or values[at] ~= '' then
      fields[#fields + 1] = name
      fields[#fields + 1] = values[at]
    end
  end
  redis.call('XADD', stream, position .. '-0', unpack(fields))
end

local function entry_at(first, args)
  return {unpack(args or ARGV, first, first + #ENTRY_FIELDS - 1)}
end
