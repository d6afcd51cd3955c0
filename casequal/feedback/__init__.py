"""Designs that a PLC can run: tanks, pipes and a control law, chosen together."""
