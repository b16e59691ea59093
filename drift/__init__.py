"""Has this window changed from that one? Statistics over arrays. Internal: import `modeshift`."""
