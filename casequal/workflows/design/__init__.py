"""The engineer's one step: solve every way of running a plant, and recommend one."""
