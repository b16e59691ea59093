#!lua flags=no-writes
-- uses keys
-- uses origin_of
return origin_of()
