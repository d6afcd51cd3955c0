"""A plant run by a control law: tanks, pipes and standard loops, chosen together."""
