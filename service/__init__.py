"""The running service: routes, Redis store and leader loop. Internal: import `modeshift`."""
