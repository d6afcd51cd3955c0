"""A lean interior-point method, for the many rough solves of a search. Ipopt does the exact ones.

It follows Ipopt's free barrier mode (Nocedal, Waechter and Waltz, 2009), which takes no line
search on these problems. What it saves is pivoting: the KKT matrix is regularized, so that one
ordering, and QDLDL's static factorization, serve every iteration.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import qdldl

from casequal.core.arrays import Floats
from casequal.model.assembly import NonlinearProblem
from casequal.model.evaluation import Evaluator, Values
from casequal.model.problem import compress

REGULARIZATION = 1e-9
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-4, 1e-7, 1e10  # added to a Hessian that is not convex
CENTRING = np.array([1e-5, 1e-3, 0.02, 0.07, 0.2, 0.5, 1, 3, 10, 30, 100])  # tried at each step
TO_BOUNDARY = 0.99
LEAST_BARRIER = 1e-11
SETTLED, CALM_STEPS = 3e-5, 3  # a cost has settled once so many steps changed it by this share
TELLING = np.array([0.1, 3e-3, np.inf])  # errors at which the duality gap begins to mean something


@dataclass(frozen=True)
class Barrier:
    """How a solve begins and proceeds. A low first barrier keeps it near its start."""

    first: float
    push: float  # how far inside its bounds the start is moved
    iterations: int
    monotone: bool = False  # follow the central path, and so stay in the start's basin
    # The largest dual, primal and complementarity errors of a point that is solved, and of one
    # that is acceptable once its cost has settled.
    solved: tuple[float, float, float] = (1e-4, 1e-6, 3e-7)
    acceptable: tuple[float, float, float] = (1e-2, 1e-4, 1e-6)


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Floats
    multipliers: Floats  # of the rows
    converged: bool


class _NoStep(Exception):
    """No shift makes the KKT matrix fit for a step."""


class _Newton:
    """The KKT system in the free columns, with each inequality's slack eliminated."""

    def __init__(self, evaluator: Evaluator, free: np.ndarray, slack: np.ndarray) -> None:
        from scipy.sparse import csc_matrix  # slow to load, and needed only in solver processes

        self.slack, self.count = slack, len(free)
        size = self.count + len(slack)
        position = np.full(evaluator.shape[1] + 1, -1)
        position[free] = np.arange(self.count)
        rows, columns = evaluator.jacobian_places
        one, other = (position[side] for side in evaluator.hessian_places)
        upper = np.concatenate([np.minimum(one, other), position[columns]])
        lower = np.concatenate([np.maximum(one, other), self.count + rows])
        self.kept, every = np.flatnonzero(upper >= 0), np.arange(size)
        starts, places, slots = compress(
            np.append(every, upper[self.kept]), np.append(every, lower[self.kept]), (size, size)
        )
        self.diagonal, self.slots = slots[:size], slots[size:]
        self.matrix = csc_matrix((np.ones(len(places)), places, starts), (size, size))
        self.factors: qdldl.Solver | None = None
        self.shift = self.last_shift = 0.0

    def factor(self, values: Values, stiffness: Floats) -> None:
        """Shift the Hessian until the matrix has the inertia of a minimum."""
        count, data = self.count, self.matrix.data
        entries = np.concatenate([values.hessian, values.jacobian])[self.kept]
        plain = np.bincount(self.slots, entries, len(data))
        self.shift = self.shift / 2 if self.shift > LEAST_SHIFT else 0.0
        while self.shift < MOST_SHIFT:
            self.give = self.slack / np.maximum(stiffness[count:] + self.shift, REGULARIZATION)
            data[:] = plain
            data[self.diagonal[:count]] += stiffness[:count] + self.shift + REGULARIZATION
            data[self.diagonal[count:]] -= self.give + REGULARIZATION
            if self._positive_pivots() == count:
                self.last_shift = self.shift or self.last_shift
                return
            growth = 8 if self.last_shift else 100
            self.shift = self.shift * growth or self.last_shift / 2 or FIRST_SHIFT
        raise _NoStep

    def _positive_pivots(self) -> int:
        try:
            if self.factors is None:
                self.factors = qdldl.Solver(self.matrix, upper=True)
            else:
                self.factors.update(self.matrix, upper=True)
        except (RuntimeError, ValueError):  # a pivot of zero
            return -1
        return int((self.factors.factors()[1] > 0).sum())

    def step(self, dual: Floats, primal: Floats | float) -> tuple[Floats, Floats]:
        """The change of the columns and slacks, and of the multipliers, that ends these errors."""
        assert self.factors is not None
        count, known = self.count, -dual
        known[count:] = -primal - self.give * dual[count:]
        change = self.factors.solve(known)
        on_rows = change[count:].copy()
        change[count:] = self.give * (on_rows - dual[count:])
        return change, on_rows


def minimize(
    problem: NonlinearProblem,
    start: Floats,
    barrier: Barrier,
    deadline: float,
    hopeless: Callable[[Floats, float], bool] | None = None,
) -> Iterate | None:
    """The last iterate, unless the method broke down.

    It stops early if `hopeless(x, gain)`, where `gain` is about the most that is left to gain.
    """
    columns, rows = problem.columns, problem.rows
    free, slack = np.flatnonzero(columns.lower < columns.upper), rows.lower < rows.upper
    evaluator = Evaluator(problem, zero=(columns.lower == 0) & (columns.upper == 0))
    newton, count = _Newton(evaluator, free, slack), len(free)
    # The unknowns are the free columns, and then each row's value.
    lower = np.append(columns.lower[free], np.where(slack, rows.lower, -np.inf))
    upper = np.append(columns.upper[free], np.where(slack, rows.upper, np.inf))
    side, bounded = np.nonzero(np.isfinite([lower, upper]))
    sign = 1.0 - 2 * side

    x, multipliers = start.copy(), np.zeros(len(rows))
    x[free] = _inside(x[free], lower[:count], upper[:count], barrier.push)
    values = evaluator.at(x, multipliers)
    levels = np.where(
        slack, _inside(values.rows, lower[count:], upper[count:], barrier.push), rows.lower
    )
    unknowns = np.append(x[free], levels)
    room = sign * (unknowns[bounded] - np.array([lower, upper])[side, bounded])
    # A bound that the cost presses on, as a breach's penalty does, starts with that multiplier.
    pressure = sign * np.append(values.gradient[free], multipliers)[bounded]
    duals, mu = np.maximum(barrier.first / room, pressure), barrier.first

    def spread(on_bounds: Floats) -> Floats:
        return np.bincount(bounded, on_bounds, len(unknowns))

    calm, last_cost, converged = 0, np.inf, False
    for _ in range(barrier.iterations):
        gradient = np.append(
            evaluator.stationarity(values, multipliers)[free], -multipliers * slack
        )
        dual, primal = gradient - spread(sign * duals), values.rows - unknowns[count:]
        products = room * duals
        typical = max(
            1.0, (np.abs(multipliers).sum() + duals.sum()) / (len(rows) + len(duals)) / 100
        )
        errors = np.array([np.abs(dual).max() / typical, np.abs(primal).max(), products.max()])
        if not np.isfinite(errors).all():
            return None
        steady = abs(values.cost - last_cost) < SETTLED * max(1.0, abs(values.cost))
        calm, last_cost = (calm + 1) * (steady and (errors < barrier.acceptable).all()), values.cost
        if (errors < barrier.solved).all() or calm >= CALM_STEPS:
            converged = True
            break
        gain = products.sum() + abs(multipliers @ primal)
        if time.monotonic() > deadline or (
            hopeless and (errors < TELLING).all() and hopeless(x, gain)
        ):
            break
        try:
            newton.factor(values, spread(duals / room))
        except _NoStep:
            return None
        # The step is linear in the barrier parameter, so two solves give it for any.
        affine, centring = newton.step(gradient, primal), newton.step(-spread(sign / room), 0.0)
        if barrier.monotone:
            while max(*errors[:2], np.abs(products - mu).max()) <= 10 * mu > barrier.solved[2]:
                mu = max(min(0.2 * mu, mu**1.5), barrier.solved[2] / 15)
        tried = (
            np.array([mu]) if barrier.monotone else (CENTRING * products.mean()).clip(LEAST_BARRIER)
        )
        # Relative changes of the room and the duals, and how far each step can go: [tried, ...].
        on_room = (affine[0][bounded] + tried[:, None] * centring[0][bounded]) * (sign / room)
        on_duals = tried[:, None] / products - 1 - on_room
        reach = max(TO_BOUNDARY, 1 - (mu if barrier.monotone else errors.max()))
        forward, dual_forward = (
            reach / np.maximum(reach, -it.min(axis=1)) for it in (on_room, on_duals)
        )
        on_room, on_duals = 1 + forward[:, None] * on_room, 1 + dual_forward[:, None] * on_duals
        left = products * on_room * on_duals
        quality = np.einsum("tb,tb->t", left, left) / len(room)
        quality += (1 - forward) ** 2 * (primal @ primal) / len(primal)
        quality += (1 - dual_forward) ** 2 * (dual @ dual) / len(dual)
        best = quality.argmin()
        mu, room, duals = tried[best], room * on_room[best], duals * on_duals[best]
        unknowns += forward[best] * (affine[0] + mu * centring[0])
        multipliers = multipliers + dual_forward[best] * (affine[1] + mu * centring[1])
        x[free] = unknowns[:count].clip(lower[:count], upper[:count])
        values = evaluator.at(x, multipliers)
    return Iterate(x, multipliers, converged)


def _inside(values: Floats, lower: Floats, upper: Floats, push: float) -> Floats:
    with np.errstate(invalid="ignore"):
        low, high = (
            push * np.minimum(np.abs(end).clip(1), upper - lower) for end in (lower, upper)
        )
        return np.fmin(np.fmax(values, lower + low), upper - high)
