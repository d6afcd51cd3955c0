"""What can be proven: lower bounds on the cost, and that no design exists."""
