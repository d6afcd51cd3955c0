"""The linear relaxation of a program in a box, and the bounds that its duals prove."""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from casequal.bounds.mixing.model import Price
from casequal.bounds.mixing.program import ROUNDING, Box, Program
from casequal.core.arrays import Floats

STEPS_PER_WORK = 1.4e7  # a step is one row in one simplex iteration
SETUP_ROWS, SETUP_ITERATIONS = 200, 25  # what a solve costs beyond its rows and iterations
RESERVE = 0.2  # of a ration, kept for turning narrow ranges into a bound
DUAL, PRIMAL = 1, 4  # HiGHS's simplex strategies
OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex, which is cheap to start from a given basis
}


class Spent(Exception):
    """The work or the time has run out."""


class Solver:
    """One HiGHS instance, and the budget that its solves draw on."""

    def __init__(self, work: float, deadline: float) -> None:
        self.steps_left = work * STEPS_PER_WORK
        self.stop_at, self.close_at = 0.0, RESERVE * self.steps_left
        self.deadline = deadline
        self.last_call = deadline - RESERVE * min(deadline - time.monotonic(), 1e9)
        self.highs: Any = highspy.Highs()  # its stubs lack the dual ray
        for option, value in OPTIONS.items():
            self.highs.setOptionValue(option, value)
        if self.highs.run() == highspy.HighsStatus.kError:
            # The process already has a pool of another size. The simplex method leaves it idle.
            self.highs.setOptionValue("threads", 0)

    def ration(self, share: float) -> None:
        """Let what follows use this share of the steps that are left."""
        self.stop_at = (1 - share) * self.steps_left
        self.close_at = self.stop_at + RESERVE * share * self.steps_left

    @property
    def closing(self) -> bool:
        """Whether only the reserve is left."""
        return self.steps_left <= self.close_at or time.monotonic() > self.last_call

    def run(self, strategy: int) -> None:
        seconds = self.deadline - time.monotonic()
        if self.steps_left <= self.stop_at or seconds <= 0:
            raise Spent
        highs, rows = self.highs, self.highs.getNumRow()
        most = int(min(5 * rows, (self.steps_left - self.stop_at) / rows)) + 1
        highs.setOptionValue("simplex_strategy", strategy)
        highs.setOptionValue("simplex_iteration_limit", most)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        failed = highs.run() == highspy.HighsStatus.kError
        iterations = most if failed else highs.getInfoValue("simplex_iteration_count")[1]
        self.steps_left -= (rows + SETUP_ROWS) * (iterations + SETUP_ITERATIONS)


@dataclass(frozen=True, eq=False)
class Answer:
    """A proven bound: +inf if nothing is feasible, -inf if the solver proved nothing."""

    bound: float
    point: Floats | None = None


class Relaxation:
    """Two of McCormick's planes for each product, and a chord under each tank's cost.

    The other two, at the top of the left factor's range, cost more time than they save.
    HiGHS only proposes multipliers. Each bound is worked out from them here, so it holds
    whatever the solver's tolerances.
    """

    def __init__(self, program: Program, price: Price, solver: Solver) -> None:
        self.program, self.price, self.solver = program, price, solver
        planes = 2 * len(program.product)
        lengths = [*[3] * planes, len(price.sizes)]
        added = len(program.floor) + np.repeat(np.arange(planes + 1), lengths)
        triples = np.stack([program.product, program.left, program.right], axis=1).ravel()
        self.rows = np.concatenate([program.rows, added])
        self.columns = np.concatenate([program.columns, np.tile(triples, 2), price.sizes])
        self.starts = np.searchsorted(self.rows, np.arange(self.rows[-1] + 1)).astype(np.int32)
        self.variables = np.arange(len(program.stage), dtype=np.int32)
        self.side = np.repeat([1.0, -1.0], planes // 2)
        self.basis: highspy.HighsBasis | None = None

    def load(self, box: Box, cutoff: float) -> None:
        """Hand the solver the relaxation of the designs in this box that cost at most `cutoff`."""
        program, price, side = self.program, self.price, self.side
        low, high = box.low, box.high
        left = np.tile(low[program.left], 2)
        right = np.concatenate([low[program.right], high[program.right]])
        planes = np.stack([side, -side * right, -side * left], axis=1).ravel()
        rise = price.of_each(high) - price.of_each(low)
        slopes = rise / np.maximum(box.width[price.sizes], 1e-6)
        self.box, self.solved = box, False
        self.intercept = price.at(low) - float(slopes @ low[price.sizes])
        self.scale = float(price.weights.max()) or 1.0
        self.slopes = np.zeros(len(low))
        self.slopes[price.sizes] = slopes / self.scale
        self.values = np.concatenate([program.values, planes, slopes / self.scale])
        self.floor = np.concatenate([program.floor, -side * left * right, [-np.inf]])
        spare = (cutoff - self.intercept) / self.scale
        self.ceiling = np.concatenate([program.ceiling, np.full(len(side), np.inf), [spare]])
        highs = self.solver.highs
        highs.passModel(
            len(low),
            len(self.floor),
            len(self.values),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            self.slopes,
            low,
            high,
            self.floor,
            self.ceiling,
            self.starts,
            self.columns.astype(np.int32),
            self.values,
            np.zeros(len(low), np.int32),
        )
        if self.basis is not None:
            highs.setBasis(self.basis)

    def cheapest(self, box: Box, cutoff: float) -> Answer:
        """A bound on the cost in this box."""
        narrowed = self.program.narrowed(box)
        if narrowed is None:
            return Answer(np.inf)
        self.load(narrowed, cutoff)
        answer = self._least(self.slopes)
        return Answer(self.intercept + self.scale * answer.bound, answer.point)

    def extreme(self, variable: int, side: int) -> float:
        """A floor (side 0) or a ceiling (1) on a variable, in the relaxation last loaded."""
        weights = np.zeros(len(self.variables))
        weights[variable] = sign = -1.0 if side else 1.0
        return sign * self._least(weights).bound

    def _least(self, weights: Floats) -> Answer:
        highs = self.solver.highs
        highs.changeColsCost(len(weights), self.variables, weights)
        self.solver.run(PRIMAL if self.solved else DUAL)
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            self.solved, self.basis = True, highs.getBasis()
            solution = highs.getSolution()
            bound = self._proven(weights, np.array(solution.row_dual))
            return Answer(bound, np.array(solution.col_value))
        if status != highspy.HighsModelStatus.kInfeasible:
            self.basis = None
        elif highs.getDualRayExist()[1]:
            ray = np.asarray(highs.getDualRay()[2])
            if self._proven(0 * weights, ray) > 0:
                return Answer(np.inf)
        return Answer(-np.inf)

    def _proven(self, weights: Floats, multipliers: Floats) -> float:
        """Weak duality: any multipliers give a bound, since every variable has a finite range."""
        limit = np.where(multipliers > 0, self.floor, self.ceiling)
        finite = np.isfinite(limit) & np.isfinite(multipliers)
        multipliers, limit = np.where(finite, multipliers, 0.0), np.where(finite, limit, 0.0)
        spread = self.values * multipliers[self.rows]
        reduced = weights - np.bincount(self.columns, spread, len(weights))
        bound = multipliers @ limit + reduced @ np.where(reduced > 0, self.box.low, self.box.high)
        magnitude = (
            np.abs(multipliers) @ np.abs(limit) + np.abs(spread) @ self.box.high[self.columns]
        )
        return float(bound - ROUNDING - 1e-12 * magnitude)
