"""The plant in time, under any policy: one timeline, a fast stepper, and a judge to check it."""
