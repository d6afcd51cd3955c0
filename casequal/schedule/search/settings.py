"""The numbers that steer the search. None of them bears on whether a design is verified."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Penalties count against a cost of about 1. Work is counted in `starts.model_size`."""

    # Comparing points
    feasibility_tolerance: float = 2e-5  # share of a limit by which a solved model may pass it
    near_miss: float = 0.01  # a breach that may be only the coarse grid's error
    cost_tolerance: float = 3e-4  # costs within this share belong to one local optimum
    window_in_pipes: float = 1.5  # a network within so many pipes' prices of the best is pursued

    # Penalties
    breach_penalty: float = 30.0  # on passing a limit by all its value; raised where too low
    circulation_penalty: float = 1e-4  # on passing all the water from tank to tank
    sparsity_penalty: float = 0.3  # share of a pipe's price that the relaxation charges its water
    smoothing: float = 3e-3  # shift of the cost curve, as a share of a typical size

    # Relaxing. The numbers of stalled starts are those at effort 1.
    starts_per_round: int = 8
    stalled_starts_per_optimum: int = 6  # for each local optimum that is seen near the best
    near_optimum: float = 0.05  # the share of the cost within which it counts as near
    max_stalled_starts: int = 64
    max_start_work: int = 30_000  # starts times the model's size, so a large model has fewer
    # Factors on those. A design that fails on a given mesh exploits its error, in one of many ways.
    patience_unverified: float = 3.0  # while no design holds
    patience_above: float = 0.5  # where a smaller problem is searched as well
    large_model: int = 2500  # beyond this size, a solve opens only the pipes that promise most

    # Branching
    whole_tree_work: int = 6000  # Bonmin gets every binary if their number times the size is less
    max_binaries: int = 12  # that it gets otherwise
    max_nodes: int = 24
    trees_per_round: int = 2

    # Improving
    moves_per_round: int = 20  # in a row without gain
    max_stalled_moves: int = 100
    max_move_work: int = 150_000  # moves times the model's size

    # Shares of the time left
    search_time: float = 0.88  # the rest is for the bound and the shadow prices
    exploring_time: float = 0.8  # of that; the rest is for refining the mesh


SETTINGS = Settings()
