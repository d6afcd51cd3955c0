"""Linear problems, with or without binaries, solved by HiGHS and checked by weak duality.

HiGHS only proposes multipliers. Each bound is worked out from them here, so it holds whatever the
solver's tolerances. A column with no finite range usually spoils that check.
"""

import copyreg
import time
from dataclasses import dataclass, replace
from typing import Any, Self

import highspy
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.schedule.model.problem import Problem, compress

ROUNDING = 1e-14  # share of each term of a proof that is given up, and more in a long sum
WHOLE = 1e-13  # a binary this near to 0 or 1 is not branched on
MAX_STEPS = 600_000  # nodes times rows, in a checked branch and bound
NODE_ROWS = 150  # what a node costs beyond its rows

_Status = highspy.HighsModelStatus


def _basis_of(columns: bytes, rows: bytes) -> highspy.HighsBasis:
    basis, kinds = highspy.HighsBasis(), list(map(highspy.HighsBasisStatus, range(5)))
    basis.col_status, basis.row_status = ([kinds[k] for k in each] for each in (columns, rows))
    basis.valid, basis.alien = True, False
    return basis


# A basis travels with its box from one process to the next.
copyreg.pickle(
    highspy.HighsBasis,
    lambda it: (_basis_of, (bytes(map(int, it.col_status)), bytes(map(int, it.row_status)))),
)


@dataclass(frozen=True, eq=False)
class Linear:
    """floor <= A x <= ceiling, with low <= x <= high."""

    rows: Indices  # [entry] of A, rising
    columns: Indices  # [entry]
    values: Floats  # [entry]
    floor: Floats  # [row]
    ceiling: Floats  # [row]
    low: Floats  # [column]
    high: Floats  # [column]

    @staticmethod
    def of(problem: Problem) -> "Linear":
        """The linear terms of a problem, as the solver sees them."""
        rows, values, columns = problem.entries()
        ranges = (
            problem.rows.lower,
            problem.rows.upper,
            problem.columns.lower,
            problem.columns.upper,
        )
        return Linear(rows, columns, values, *ranges).merged()

    def merged(self) -> Self:
        """With the entries in order, one for each place, and none of them zero."""
        starts, columns, slot = compress(self.columns, self.rows, (len(self.low), len(self.floor)))
        values = np.bincount(slot, self.values, len(columns))
        rows, kept = np.repeat(np.arange(len(self.floor)), np.diff(starts)), values != 0
        return replace(self, rows=rows[kept], columns=columns[kept], values=values[kept])

    def proven(self, cost: Floats, multipliers: Floats) -> float:
        """The bound on cost @ x that any multipliers on the rows give."""
        limit = np.where(multipliers > 0, self.floor, self.ceiling)
        finite = np.isfinite(limit) & np.isfinite(multipliers)
        multipliers = np.where(finite, multipliers, 0.0)
        spread = self.values * multipliers[self.rows]
        reduced = cost - np.bincount(self.columns, spread, len(cost))
        doubt = ROUNDING * np.bincount(self.columns, np.abs(spread), len(cost))
        doubt *= 1 + np.bincount(self.columns, minlength=len(cost)) / 50
        slopes = np.array([reduced - doubt, reduced + doubt])
        ends = np.where(slopes > 0, self.low, np.where(slopes < 0, self.high, 0.0))
        terms = np.append(multipliers[finite] * limit[finite], (slopes * ends).min(axis=0))
        return float(terms.sum() - ROUNDING * np.abs(terms).sum())


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solve found. One that failed has no point, and both bounds at minus infinity."""

    x: Floats | None = None
    bound: float = -np.inf  # checked; infinite if no point exists
    claimed: float = -np.inf  # on the word of HiGHS

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


class Highs:
    """One instance of the solver, on one thread."""

    def __init__(self, **options: float | str) -> None:
        self._highs: Any = highspy.Highs()  # its stubs lack the dual ray
        self.set(output_flag=False, threads=1, small_matrix_value=1e-12, **options)
        self.basis: highspy.HighsBasis | None = None  # of the last optimum
        self.iterations = 0  # of the last solve

    def set(self, **options: float | str) -> None:
        for option, value in options.items():
            self._highs.setOptionValue(option, value)

    def load(self, linear: Linear, basis: Any = None, whole: Any = False) -> None:
        """`whole` marks the binary columns."""
        self.linear, self._binaries = linear, np.any(whole)
        columns, rows = len(linear.low), len(linear.floor)
        status = self._highs.passModel(
            *(columns, rows, len(linear.values)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(np.zeros(columns), linear.low, linear.high, linear.floor, linear.ceiling),
            np.searchsorted(linear.rows, np.arange(rows)).astype(np.int32),
            linear.columns.astype(np.int32),
            linear.values,
            np.full(columns, whole, np.int32),
        )
        self._loaded = status != highspy.HighsStatus.kError
        if basis is not None:
            self._highs.setBasis(basis)

    def least(self, cost: Floats, deadline: float) -> Outcome:
        """Minimize, until done or until the `time.monotonic()` deadline."""
        highs, linear, self.iterations = self._highs, self.linear, 0
        if not len(linear.values):
            return _without_entries(linear, cost)
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.set(time_limit=highs.getRunTime() + max(deadline - time.monotonic(), 0.01))
        if not self._loaded or not self._run():
            return Outcome()
        status = highs.getModelStatus()
        self.iterations = highs.getInfoValue("simplex_iteration_count")[1]
        if status == _Status.kInfeasible:
            return Outcome(None, np.inf if self._refuted() else -np.inf, np.inf)
        if self._binaries:
            if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                return Outcome()
            x = np.array(highs.getSolution().col_value)
            return Outcome(x, claimed=highs.getInfo().mip_dual_bound)
        if status != _Status.kOptimal:
            return Outcome()
        self.basis, solution = highs.getBasis(), highs.getSolution()
        x = np.array(solution.col_value)
        return Outcome(x, linear.proven(cost, np.array(solution.row_dual)), float(cost @ x))

    def _run(self) -> bool:
        """HiGHS keeps a pool of threads, and refuses any solve that asks for another size.

        So a pool that the user's own solves have made is borrowed, and ours is not left behind.
        """
        failed = self._highs.run() == highspy.HighsStatus.kError
        if not failed or Highs()._highs.run() != highspy.HighsStatus.kError:  # the pool is ours
            self._highs.resetGlobalScheduler(True)
            return not failed
        self.set(threads=0)
        failed = self._highs.run() == highspy.HighsStatus.kError
        self.set(threads=1)
        return not failed

    def _refuted(self) -> bool:
        """Whether a Farkas ray bears out the verdict that no point exists."""
        highs, linear = self._highs, self.linear
        if self._binaries:
            return False
        if not highs.getDualRayExist()[1] and highs.getOptionValue("presolve")[1] != "off":
            self.set(presolve="off")
            self._run()
        if not highs.getDualRayExist()[1]:
            return _without_entries(linear, np.zeros(len(linear.low))).infeasible
        return linear.proven(np.zeros(len(linear.low)), np.asarray(highs.getDualRay()[2])) > 0


def _without_entries(linear: Linear, cost: Floats) -> Outcome:
    """What the ranges and the empty rows tell alone. HiGHS gives no multipliers for those."""
    empty = np.bincount(linear.rows, minlength=len(linear.floor)) == 0
    broken = empty & ((linear.floor > 0) | (linear.ceiling < 0)) | (linear.floor > linear.ceiling)
    if broken.any() or (linear.low > linear.high).any():
        return Outcome(None, np.inf, np.inf)
    x = np.where(cost < 0, linear.high, linear.low)
    return Outcome(x, float(cost @ x), float(cost @ x))


def _exacting(**options: float | str) -> Highs:
    return Highs(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9, **options)


def solve_milp(problem: Problem, deadline: float, gap: float = 1e-8, unit: float = 1.0) -> Outcome:
    """Minimize the objective, counted in this unit. With binaries, no bound is checked."""
    solver = _exacting(mip_rel_gap=gap, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-8)
    solver.load(Linear.of(problem), whole=problem.discrete())
    return solver.least(problem.objective() / unit, deadline)


def branch_and_check(
    problem: Problem, target: float, deadline: float, unit: float = 1.0, steps: int = MAX_STEPS
) -> Outcome:
    """Prove a bound up to the target by a short branch and bound, in which every leaf is checked.

    An infinite target asks for a proof that no point exists. A point is one below the target.
    """
    root, cost = Linear.of(problem), problem.objective() / unit
    binaries, solver = np.flatnonzero(problem.discrete()), _exacting(presolve="off")
    gains = np.ones((2, len(cost)))  # how much fixing each binary at 0 and at 1 has lately raised
    stack, best, stuck = [(-np.inf, root, (0, 0))], None, np.inf
    for _ in range(1 + steps // (len(root.floor) + NODE_ROWS)):
        if not stack or time.monotonic() > deadline:
            break
        parent, node, fixed = stack.pop()
        solver.load(node, solver.basis)
        outcome = solver.least(cost, deadline)
        if outcome.bound < outcome.claimed - 1e-9 or outcome.claimed == -np.inf:
            afresh = _exacting()
            afresh.load(node)
            outcome = max(outcome, afresh.least(cost, deadline), key=lambda found: found.bound)
        bound = max(parent, outcome.bound)
        if parent > -np.inf:
            closed = 1.0 if bound >= target else (bound - parent) / (target - parent)
            gains[fixed] = (gains[fixed] + closed + 1e-3) / 2
        if bound >= target:
            continue
        free = binaries[node.low[binaries] < node.high[binaries]]
        if outcome.x is not None:
            free = free[0.5 - np.abs(outcome.x[free] - 0.5) > WHOLE]
        if not len(free):
            stuck = min(stuck, bound)
            if outcome.x is not None and outcome.claimed < target:
                best, target = outcome.x, bound
            continue
        at = free[gains[:, free].prod(axis=0).argmax()]
        for value in (0, 1):
            low, high = node.low.copy(), node.high.copy()
            low[at] = high[at] = value
            stack.append((bound, replace(node, low=low, high=high), (value, at)))
    return Outcome(best, min([target, stuck, *(bound for bound, *_ in stack)]))
