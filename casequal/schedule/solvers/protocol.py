"""What every NLP solver is asked, and what it answers."""

from dataclasses import dataclass

from casequal.core.arrays import Floats

# The work that the solvers count, in `parallel.work.WORK`.
COUNTS = (
    *("nlp_solves", "nlp_iterations", "nlp_seconds"),
    *("bonmin_calls", "bonmin_iterations", "bonmin_seconds", "bonmin_limits_reached"),
    "bonmin_timeouts",
)


@dataclass(frozen=True)
class Barrier:
    """How an interior-point solve begins and ends. A low first barrier keeps it near its start."""

    first: float
    push: float  # how far inside its bounds the start is moved
    iterations: int
    monotone: bool = False  # follow the central path, and so stay in the start's basin
    rough: bool = True  # stop once the cost has settled, since the last digits crawl


WIDE = Barrier(first=1e-2, push=1e-2, iterations=90)
NEAR = Barrier(first=1e-4, push=1e-3, iterations=90)
CENTRAL = Barrier(first=1e-2, push=1e-2, iterations=150, monotone=True)
# Slower than WIDE, but it finds optima that the others pass by.
NARROW = Barrier(first=1e-4, push=1e-3, iterations=150, monotone=True)
EXACT = Barrier(first=1e-5, push=1e-4, iterations=80, rough=False)
THOROUGH = Barrier(first=1e-5, push=1e-4, iterations=500, monotone=True, rough=False)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A solver's last point. Whatever it says of that point, the caller checks the rows."""

    x: Floats
    multipliers: Floats  # of the rows
    converged: bool
    iterations: int
    status: str  # in the solver's own words
