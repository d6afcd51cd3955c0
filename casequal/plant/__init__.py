"""The physics, the limits and the costs of a plant, each defined once on plain arrays."""
