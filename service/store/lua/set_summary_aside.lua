#!lua flags=allow-oom
-- Keeps a summary that cannot be used. It is a copy, so that a leader which stops before its next
-- snapshot leaves the fault for the next one to report.
-- uses keys
-- uses fence
redis.call('COPY', prefix .. 'summary', prefix .. 'set-aside:summary', 'REPLACE')
return 1
