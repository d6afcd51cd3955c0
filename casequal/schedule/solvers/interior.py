"""The builtin solver: a lean interior-point method for the search's many solves.

It follows Ipopt's free barrier mode, which takes no line search on these problems. What it saves
is pivoting, over half of Ipopt's time here: the KKT matrix is regularized, so that one ordering,
and QDLDL's static factorization, serve every iteration.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import qdldl

from casequal.core.arrays import Floats
from casequal.results.solver_options import Option
from casequal.schedule.model.assembly import NonlinearProblem
from casequal.schedule.model.evaluation import Evaluator, Values
from casequal.schedule.model.problem import compress
from casequal.schedule.solvers.protocol import Barrier, Iterate

OPTIONS = ("max_iter", "tol", "mu_init", "print_level")  # with the meanings that Ipopt gives them

REGULARIZATION = 1e-9
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-4, 1e-7, 1e10  # added to a Hessian that is not convex
CENTRING = np.array([1e-5, 1e-3, 0.02, 0.07, 0.2, 0.5, 1, 3, 10, 30, 100])  # tried at each step
TO_BOUNDARY = 0.99
LEAST_BARRIER = 1e-11
LARGE_MULTIPLIER = 100.0  # above this, the dual error counts relative to the multipliers
SETTLED, SETTLED_STEPS = 3e-5, 3  # a cost has settled once so many steps changed it by this share
# The largest dual, primal and complementarity errors of a point that is solved, and of one that is
# acceptable once its cost has settled.
ROUGH_ERRORS = np.array([[1e-4, 1e-6, 3e-7], [1e-2, 1e-4, 1e-6]])
EXACT_ERRORS = np.array([[1e-7, 1e-9, 1e-8], [1e-4, 1e-8, 1e-8]])
TELLING = np.array([0.1, 3e-3, np.inf])  # errors at which the duality gap begins to mean something


@dataclass(frozen=True)
class Watch:
    """What the caller knows of a point. `gain` is about the most that is left to gain from it."""

    describe: Callable[[Floats], str] = lambda _x: ""
    hopeless: Callable[[Floats, float], bool] = lambda _x, _gain: False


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


@dataclass(frozen=True, eq=False)
class _Errors:
    """How far an iterate is from the optimality conditions."""

    gradient: Floats  # of the Lagrangian, without the bounds' terms
    dual: Floats
    primal: Floats
    products: Floats  # of each bound's room and its dual
    largest: Floats  # of the dual, the primal and the products


class _Path:
    """The iterate. Its unknowns are the free columns, and then each row's value."""

    def __init__(self, problem: NonlinearProblem, start: Floats, mu: float, push: float) -> None:
        columns, rows = problem.columns, problem.rows
        self.free = free = np.flatnonzero(columns.lower < columns.upper)
        self.slack = slack = rows.lower < rows.upper
        self.evaluator = Evaluator(problem, zero=(columns.lower == 0) & (columns.upper == 0))
        self.newton = _Newton(self.evaluator, free, slack)
        self.box = columns.lower[free], columns.upper[free]
        ranges = np.where(slack, rows.lower, -np.inf), np.where(slack, rows.upper, np.inf)
        ends = np.hstack([self.box, ranges])
        side, self.bounded = np.nonzero(np.isfinite(ends))
        self.sign = 1.0 - 2 * side

        self.x, self.multipliers, self.mu = start.copy(), np.zeros(len(rows)), mu
        self.x[free] = _inside(start[free], *self.box, push)
        self.values = self.evaluator.at(self.x, self.multipliers)
        levels = np.where(slack, _inside(self.values.rows, *ranges, push), rows.lower)
        self.unknowns = np.append(self.x[free], levels)
        self.room = self.sign * (self.unknowns[self.bounded] - ends[side, self.bounded])
        # A bound that the cost presses on, as a breach's penalty does, starts with that dual.
        pressure = self.sign * np.append(self.values.gradient[free], self.multipliers)[self.bounded]
        self.duals = np.maximum(self.mu / self.room, pressure)

    def errors(self) -> _Errors:
        multipliers, duals = self.multipliers, self.duals
        on_columns = self.evaluator.stationarity(self.values, multipliers)[self.free]
        gradient = np.append(on_columns, -multipliers * self.slack)
        dual = gradient - self._spread(self.sign * duals)
        primal, products = self.values.rows - self.unknowns[len(self.free) :], self.room * duals
        typical = max(1.0, np.abs(np.append(multipliers, duals)).mean() / LARGE_MULTIPLIER)
        largest = np.array([np.abs(dual).max() / typical, np.abs(primal).max(), products.max()])
        return _Errors(gradient, dual, primal, products, largest)

    def advance(self, errors: _Errors, tried: Floats, reach: float) -> None:
        """Take the step of whichever `tried` barrier parameter leaves the least error.

        The step is linear in that parameter, so two solves give it for all.
        """
        room, bounded, products = self.room, self.bounded, errors.products
        self.newton.factor(self.values, self._spread(self.duals / room))
        affine = self.newton.step(errors.gradient, errors.primal)
        centring = self.newton.step(-self._spread(self.sign / room), 0.0)
        # Relative changes of the room and the duals, and how far each step can go: [tried, ...].
        on_room = (affine[0][bounded] + tried[:, None] * centring[0][bounded]) * (self.sign / room)
        on_duals = tried[:, None] / products - 1 - on_room
        primal, dual = (reach / np.maximum(reach, -it.min(axis=1)) for it in (on_room, on_duals))
        on_room, on_duals = 1 + primal[:, None] * on_room, 1 + dual[:, None] * on_duals
        left = products * on_room * on_duals
        error = np.einsum("tb,tb->t", left, left) / len(room)
        for length, now in ((primal, errors.primal), (dual, errors.dual)):
            error += (1 - length) ** 2 * (now @ now) / len(now)

        best = error.argmin()
        self.mu = mu = tried[best]
        self.room, self.duals = room * on_room[best], self.duals * on_duals[best]
        self.unknowns += primal[best] * (affine[0] + mu * centring[0])
        self.multipliers = self.multipliers + dual[best] * (affine[1] + mu * centring[1])
        self.x[self.free] = self.unknowns[: len(self.free)].clip(*self.box)
        self.values = self.evaluator.at(self.x, self.multipliers)

    def _spread(self, on_bounds: Floats) -> Floats:
        return np.asarray(np.bincount(self.bounded, on_bounds, len(self.unknowns)), float)


def minimize(
    problem: NonlinearProblem,
    start: Floats,
    barrier: Barrier,
    deadline: float,
    options: Mapping[str, Option],
    watch: Watch,
) -> Iterate:
    """Iterate until the point is solved or hopeless, or the method breaks down."""
    solved, acceptable = ROUGH_ERRORS if barrier.rough else EXACT_ERRORS
    solved = solved * float(options.get("tol", solved[0])) / solved[0]
    path = _Path(problem, start, float(options.get("mu_init", barrier.first)), barrier.push)
    most, settled, last_cost = int(options.get("max_iter", barrier.iterations)), 0, np.inf

    def ended(status: str) -> Iterate:
        return Iterate(path.x, path.multipliers, status == "solved", iteration, status)

    for iteration in range(most + 1):
        errors, cost = path.errors(), path.values.cost
        if options.get("print_level"):
            print(
                f"{iteration:4} {watch.describe(path.x)}, dual error {errors.largest[0]:.1e}, "
                f"primal error {errors.largest[1]:.1e}, barrier {path.mu:.1e}"
            )
        if not np.isfinite(errors.largest).all():
            return ended("broke down")
        steady = abs(cost - last_cost) < SETTLED * max(1.0, abs(cost))
        settled = settled + 1 if steady and (errors.largest < acceptable).all() else 0
        if (errors.largest < solved).all() or settled >= SETTLED_STEPS:
            return ended("solved")
        gain, last_cost = errors.products.sum() + abs(path.multipliers @ errors.primal), cost
        if (errors.largest < TELLING).all() and watch.hopeless(path.x, gain):
            return ended("cannot beat the best")
        if iteration == most or time.monotonic() > deadline:
            break
        try:
            if barrier.monotone:
                path.advance(errors, *_next_barrier(errors, path.mu, solved[2]))
            else:
                tried = (CENTRING * errors.products.mean()).clip(LEAST_BARRIER)
                path.advance(errors, tried, max(TO_BOUNDARY, 1 - errors.largest.max()))
        except _NoStep:
            return ended("broke down")
    return ended("reached its limit")


def _next_barrier(errors: _Errors, mu: float, least: float) -> tuple[Floats, float]:
    """Fiacco and McCormick's rule, with Ipopt's constants, and how near a bound a step may go."""
    while max(*errors.largest[:2], np.abs(errors.products - mu).max()) <= 10 * mu > least:
        mu = max(min(0.2 * mu, mu**1.5), least / 15)
    return np.array([mu]), max(TO_BOUNDARY, 1 - mu)


def _inside(values: Floats, lower: Floats, upper: Floats, push: float) -> Floats:
    with np.errstate(invalid="ignore"):
        low, high = (
            push * np.minimum(np.abs(end).clip(1), upper - lower) for end in (lower, upper)
        )
        return np.fmin(np.fmax(values, lower + low), upper - high)
