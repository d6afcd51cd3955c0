"""A plant run by a timetable of flows: the model of Chang and Li, and the search that solves it."""
