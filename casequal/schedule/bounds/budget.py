"""An LP solver whose work is counted in simplex steps, so that a bound does not depend on speed."""

import time

from casequal.core.arrays import Floats
from casequal.schedule.model.highs import Highs, Outcome

STEPS_PER_WORK = 1.4e7  # about half a second; a step is one row in one simplex iteration
SETUP_ROWS, SETUP_ITERATIONS = 200, 25  # what a solve costs beyond its rows and iterations
RESERVE = 0.2  # of the budget, kept for turning narrow ranges into a bound
DUAL, PRIMAL = 1, 4  # HiGHS's simplex strategies
OPTIONS: dict[str, float | str] = {
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex, which is cheap to start from a given basis
}


class BudgetSpent(Exception):
    """The work or the time has run out."""


class BudgetedSolver:
    """One HiGHS instance, and the budget that its solves draw on."""

    def __init__(self, work: float, deadline: float) -> None:
        self.steps_left = work * STEPS_PER_WORK
        self.reserve = RESERVE * self.steps_left
        self.deadline = deadline
        self.last_call = deadline - RESERVE * min(deadline - time.monotonic(), 1e9)
        self.highs = Highs(**OPTIONS)

    @property
    def in_reserve(self) -> bool:
        """Whether only the reserve is left."""
        return self.steps_left <= self.reserve or time.monotonic() > self.last_call

    def least(self, cost: Floats, strategy: int) -> Outcome:
        """Minimize over the program that `highs` has loaded."""
        if self.steps_left <= 0 or time.monotonic() >= self.deadline:
            raise BudgetSpent
        highs, rows = self.highs, len(self.highs.linear.floor)
        most = int(min(5 * rows, self.steps_left / rows)) + 1
        highs.set(simplex_strategy=strategy, simplex_iteration_limit=most)
        outcome = highs.least(cost, self.deadline)
        self.steps_left -= (rows + SETUP_ROWS) * (highs.iterations + SETUP_ITERATIONS)
        return outcome
