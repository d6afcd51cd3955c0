"""What the user states: sources, candidate tanks, sinks and rules."""
