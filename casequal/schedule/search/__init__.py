"""Finding the cheapest design: starts, local solves, the choice of pipes and refinement."""
