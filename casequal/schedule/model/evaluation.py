"""A problem's values and derivatives at a point, in numbers, with no CasADi graph to build."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.schedule.model.assembly import Block, NonlinearProblem, Placed
from casequal.schedule.model.expressions import ABSENT, pick


@dataclass(frozen=True, eq=False)
class Values:
    """The entries of the Jacobian and the Hessian are in the order of an `Evaluator`'s places."""

    cost: float
    gradient: Floats  # [column] of the cost
    rows: Floats
    jacobian: Floats
    hessian: Floats  # of the cost, plus the rows times their multipliers


class Evaluator:
    """Evaluates a problem. A place of the Jacobian or the Hessian may repeat; its entries add."""

    def __init__(self, problem: NonlinearProblem, zero: Mask | None = None) -> None:
        """The terms in columns that are known to be `zero` are left out."""
        self.shape = height, _ = len(problem.rows), len(problem.columns)
        self.objective = problem.objective()
        self.linear, self.products = (
            tuple(part[~np.any([zero[columns] for columns in terms[2:]], axis=0)] for part in terms)
            if zero is not None
            else terms
            for terms in (problem.entries(), problem.entries(degree=2))
        )
        # The objective is evaluated as one more row, whose multiplier is 1.
        scales = problem.columns.scale, np.append(problem.rows.scale, 1.0)
        costs = (
            Block(it.kernel, it.columns, it.data, it.rows + height, it.weights)
            for it in problem.costs
        )
        self.blocks = [
            Placed(block, *scales) for block in (*problem.blocks, *costs) if len(block.rows)
        ]
        (row, _, column), (rows, weights, first, second) = self.linear, self.products
        self._curvature = weights * (1 + (first == second))
        slopes = [
            (row, column),
            (rows, first),
            (rows, second),
            *(it.slopes[:2] for it in self.blocks),
        ]
        curves = [(first, second), *(it.curves[:2] for it in self.blocks)]
        rows, columns = map(np.concatenate, zip(*slopes, strict=True))
        self._of_cost = np.flatnonzero((rows == height) & (columns != ABSENT))
        self._cost_columns = columns[self._of_cost]
        self._of_rows = np.flatnonzero((rows != ABSENT) & (rows < height) & (columns != ABSENT))
        self.jacobian_places: tuple[Indices, Indices] = rows[self._of_rows], columns[self._of_rows]
        # One triangle of it, where a column may be ABSENT.
        self.hessian_places = tuple(map(np.concatenate, zip(*curves, strict=True)))

    def at(self, x: Floats, multipliers: Floats) -> Values:
        (height, width), duals = self.shape, np.append(multipliers, 1.0)
        (row, weight, column), (rows, weights, first, second) = self.linear, self.products
        on_first, on_second = weights * x[second], weights * x[first]
        values = np.bincount(row, weight * x[column], height + 2).astype(float)
        values += np.bincount(rows, on_first * x[first], height + 2)
        slopes, curves = [weight, on_first, on_second], [self._curvature * duals[rows]]
        for placed in self.blocks:
            value, slope, curve = placed.evaluated(
                pick(x, placed.block.columns), pick(duals, placed.block.rows)
            )
            np.add.at(values, placed.values[0], value * placed.values[2])
            slopes.append(slope * placed.slopes[2])
            curves.append(curve * placed.curves[2])
        slope = np.concatenate(slopes)
        return Values(
            cost=float(self.objective @ x + values[height]),
            gradient=self.objective + np.bincount(self._cost_columns, slope[self._of_cost], width),
            rows=values[:height],
            jacobian=slope[self._of_rows],
            hessian=np.concatenate(curves),
        )

    def stationarity(self, values: Values, multipliers: Floats) -> Floats:
        """The gradient of the cost, plus the rows times their multipliers."""
        rows, columns = self.jacobian_places
        return values.gradient + np.bincount(
            columns, values.jacobian * multipliers[rows], self.shape[1]
        )
