"""From an engineer's batch table or time series to a scenario."""
