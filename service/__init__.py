"""The running service: routes, Redis store and learner loop. Internal: import `modeshift`."""
