-- A name's mark changes with each deletion, and outlasts the model's keys: see deletion.py.
local deletion_mark = 'modeshift:deleted:' .. string.match(KEYS[1], '{.*}')
local last_deletion = redis.call('GET', deletion_mark)
local is_being_deleted = last_deletion and string.sub(last_deletion, 1, 6) == 'begun:'
