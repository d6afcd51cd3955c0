"""The linear relaxation of a program in a box, and the bounds that its duals prove."""

from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.schedule.bounds.budget import DUAL, PRIMAL, BudgetedSolver
from casequal.schedule.bounds.mixing.model import CostFunction
from casequal.schedule.bounds.mixing.program import ROUNDING, Box, Program
from casequal.schedule.model.highs import Linear, Outcome


class Relaxation:
    """Two of McCormick's planes for each product, and a chord under each tank's cost.

    The other two, at the top of the left factor's range, cost more time than they save.
    """

    def __init__(self, program: Program, price: CostFunction, solver: BudgetedSolver) -> None:
        self.program, self.price, self.solver = program, price, solver
        planes = 2 * len(program.product)
        lengths = [*[3] * planes, len(price.sizes)]
        added = len(program.floor) + np.repeat(np.arange(planes + 1), lengths)
        triples = np.stack([program.product, program.left, program.right], axis=1).ravel()
        self.rows = np.concatenate([program.rows, added])
        self.columns = np.concatenate([program.columns, np.tile(triples, 2), price.sizes])
        self.side = np.repeat([1.0, -1.0], planes // 2)
        self.basis: Any = None

    def load(self, box: Box, cutoff: float) -> None:
        """Hand the solver the relaxation of the designs in this box that cost at most `cutoff`."""
        program, price, side = self.program, self.price, self.side
        low, high = box.low, box.high
        left = np.tile(low[program.left], 2)
        right = np.concatenate([low[program.right], high[program.right]])
        planes = np.stack([side, -side * right, -side * left], axis=1).ravel()
        rise = price.of_each(high) - price.of_each(low)
        slopes = rise / np.maximum(box.width[price.sizes], 1e-6)
        self.solved = False
        self.intercept = price.at(low) - float(slopes @ low[price.sizes])
        self.scale = float(price.weights.max()) or 1.0
        self.slopes = np.zeros(len(low))
        self.slopes[price.sizes] = slopes / self.scale
        spare = (cutoff - self.intercept) / self.scale
        values = np.concatenate([program.values, planes, slopes / self.scale])
        floor = np.concatenate([program.floor, -side * left * right - 1e-12, [-np.inf]])
        ceiling = np.concatenate([program.ceiling, np.full(len(side), np.inf), [spare]])
        linear = Linear(self.rows, self.columns, values, floor, ceiling, low, high)
        self.solver.highs.load(linear, self.basis)

    def cheapest(self, box: Box, cutoff: float) -> Outcome:
        """A bound on the cost in this box."""
        narrowed = self.program.narrowed(box)
        if narrowed is None:
            return Outcome(None, np.inf)
        self.load(narrowed, cutoff)
        outcome = self._least(self.slopes)
        return Outcome(outcome.x, self.intercept + self.scale * (outcome.bound - ROUNDING))

    def extreme(self, variable: int, side: int) -> float:
        """A floor (side 0) or a ceiling (1) on a variable, in the relaxation last loaded."""
        weights = np.zeros(len(self.slopes))
        weights[variable] = sign = -1.0 if side else 1.0
        return sign * (self._least(weights).bound - ROUNDING)

    def _least(self, weights: Floats) -> Outcome:
        outcome = self.solver.least(weights, PRIMAL if self.solved else DUAL)
        if outcome.x is not None:
            self.solved, self.basis = True, self.solver.highs.basis
        elif outcome.claimed < np.inf:
            self.basis = None
        return outcome
