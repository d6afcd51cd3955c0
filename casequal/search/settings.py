"""The numbers that steer the search. None of them bears on whether a design is verified."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    """Costs, gains and penalty weights are shares of a design's cost, unless said otherwise."""

    # Comparing points
    feasible: float = 2e-5  # share of a limit by which a solved model may pass it
    near_miss: float = 0.01  # a breach that may be only the coarse grid's error
    curable: float = 1e-3  # a breach that the next solve of a dive may remove
    same: float = 3e-4  # costs this close belong to one local optimum
    pipe_tie: float = 5e-5  # what one pipe fewer is worth
    equal: float = 1e-7  # by which an answer may pass the cost of a start that holds
    proven: float = 1e-5  # a design this close to the lower bound ends the search

    # Penalty weights
    breach: float = 30.0  # on passing a limit by all its value; raised where too low
    smoothing: float = 3e-3  # shift of the cost curve, as a share of a typical size
    circulation: float = 2e-3  # on passing all the water from tank to tank
    priced_circulation: float = 2e-2  # the same in a start, where those pipes will have a price
    tilt: float = 1e-3  # the most, at random, on each pipe's share of the water
    thinning: float = 1e-4  # on the logarithm of that share, so that needless pipes empty
    pruning: float = 5e-4  # the same, in the last look for such pipes
    suppression: tuple[float, ...] = (2e-3, 2e-4)  # on changes of flow, tried in turn
    suppression_premium: float = 1e-4  # what fewer changes of flow may cost

    # What counts as small
    trickle: float = 3e-4  # share of a typical tank that a pipe carries only through rounding
    rounding: tuple[float, float] = (3e-7, 3e-5)  # of a typical flow; tidied away gently, boldly
    minor: float = 0.1  # share of its origin's water below which a priced pipe is doubted
    junction: float = 1e-3  # share of a typical tank below which a tank stores nothing
    small_tank: float = 0.02  # and below which it may be needless

    # Starts. Their number, like that of dives and moves, scales with the effort and lightness.
    typical_model: int = 600  # flows and states; lightness is the root of this over a model's own
    most_lightness: float = 2.0
    light: float = 1.5  # the lightness from which a solve that stops short still counts
    large_model: int = 2500  # beyond it, a solve opens only the pipes that promise most
    column_gain: float = 0.02  # while a round gains this much
    column_rounds: int = 3  # in which it opens more
    starts: float = 2.0  # as many again for each rival optimum seen, and one for each other
    most_starts: int = 30
    rival: float = 0.05  # an optimum this close to the best suggests that there are more
    hits: int = 3  # of the best optimum end the starts,
    hit_share: float = 0.2  # if they are this share of them
    few_rivals: int = 2
    hops: float = 3.0  # shakes in a row without gain, for each rival beyond those
    starts_without_design: int = 8
    inherited: float = 0.5  # factor on both numbers, given the answer to a contained problem
    cushions: tuple[float, ...] = (0.05, 0.1, 0.3, 0.5)  # spare water, as a share of the swing
    every_tank: tuple[float, float] = (0.6, 0.85)  # odds of using all: unlike tanks, like ones
    in_series: float = 0.25  # odds that a start's tanks feed each other
    seepage: float = 1e-3  # share of the mean flow that a start sends down every open pipe

    # Dives
    dives: int = 3  # from one relaxed optimum
    tight: float = 1e-3  # a dive that ends this close to its start needs no second
    dive_steps: int = 16
    fair_step: float = 0.003  # by which one rounding may raise the cost without another try
    reversal: float = 0.25  # share of the largest regret from which a choice is reversed
    staged: float = 0.4  # odds that a step heeds branch limits alone, as in a large model
    roundings: int = 3  # tried in one step
    noise: float = 0.4  # of the logarithm of a pipe's volume, when ranking pipes
    idle_steps: tuple[int, int] = (2, 6)  # for which idle pipes, and idle tanks, stay open

    # Moves
    moves: tuple[int, int] = (18, 28)  # in a row without gain: with free pipes, with priced ones
    moves_of_a_kind: int = 12
    promise: dict[str, float] = field(  # of the first move of each kind; the nth has 1/n of it
        default_factory=lambda: (
            {"swap": 3.0, "close": 2.0, "open": 2.0, "reroute": 1.0, "relax": 1.0}
            | {"divert": 0.7, "grow": 0.35, "shake": 0.3, "bypass": 0.25}
        )
    )
    least_promise: tuple[float, float] = (0.18, 0.11)  # worth trying: with free pipes, priced ones
    add_tank: float = 0.6  # odds that a shake brings in an unused tank
    move_tank: float = 0.25  # and that it moves the smallest to another sink
    elites: int = 5
    reach: float = 3.0  # pipe prices above the best, within which a network is worth improving
    unknown_price: float = 0.02  # assumed of a pipe that the user's own terms name
    tiring: float = 0.03  # share of that reach by which each failure sets an elite back
    discouragement: float = 0.25  # factor on a move's promise for each time that it has failed
    uptake: float = 0.2  # share of its origin's water that a new pipe is expected to take
    opened: int = 4  # closed pipes that one move offers together, and one for every four built

    # Bonmin, where pipes have prices
    binaries: int = 6
    nodes: int = 8
    least_nodes: int = 5  # a smaller tree seldom reaches a leaf

    # Scheduling
    modest_mesh: int = 5  # times the coarse grid's points, up to which the user's mesh ranks finds
    window: int = 3  # attempts under way at once; fixed, so that cores do not change the answer

    # Shares of the time left
    search_time: float = 0.88  # the rest is for the bound and the shadow prices
    contained_time: float = 0.55  # for the smaller problems that a problem contains
    exploring_time: float = 0.75  # the rest is for refining the mesh

    # The plain design
    largest_tank: float = 1e5  # cycles' worth of water
    sizing_steps: int = 25
    sizing_accuracy: float = 1e-3


SETTINGS = Settings()
