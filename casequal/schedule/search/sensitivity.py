"""How the cost moves with each number of the plant, from the multipliers of a fixed-pipe solve."""

from dataclasses import dataclass, replace

import numpy as np
import qdldl

from casequal.core.arrays import Floats
from casequal.plant.arrays import Plan, Plant
from casequal.results.solver_options import BUILTIN
from casequal.schedule.bounds.storage import critical_windows
from casequal.schedule.model.minlp import Minlp
from casequal.schedule.model.slopes import Slopes, slopes_of
from casequal.schedule.search.candidate import Candidate
from casequal.schedule.search.local import Solution, Task, solve_once
from casequal.schedule.search.refine import final_penalties
from casequal.schedule.solvers.choice import Solvers
from casequal.schedule.solvers.protocol import EXACT, THOROUGH

AJAR = 1e-3  # share of a typical flow


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For each case, the slopes, and a direction in which they are not unique."""

    slopes: list[Slopes]
    doubts: list[Slopes]


@dataclass(frozen=True, eq=False)
class _Multipliers:
    """Those of a model's rows and columns at a point."""

    model: Minlp
    x: Floats
    row_multipliers: Floats
    column_multipliers: Floats

    def slopes(self, direct: bool) -> list[Slopes]:
        return slopes_of(self.model, self.x, self.row_multipliers, self.column_multipliers, direct)


def sensitivity(task: Task, best: Candidate) -> Sensitivity | None:
    # A shut sink can only be opened, and has no unique multiplier until it is, a little.
    ajar = {
        (index, limit.path): np.full(len(case.lengths), -AJAR)
        for index, case in enumerate(task.plant.cases)
        for limit in case.limits
        if limit.kind.of_water and limit.sign > 0 and not limit.value
    }
    task = replace(task, grid=replace(task.grid, margins=task.grid.margins | ajar))
    if task.solvers.name not in (BUILTIN, "ipopt"):
        # A kink shows only in an interior point's multipliers, which favour neither of its sides.
        task = replace(task, solvers=Solvers())
    penalties = replace(final_penalties(task.plant), breach=best.breach_weight, smoothing=1e-6)
    solution = solve_once(task, best, penalties, EXACT)
    if solution is None or not solution.converged:
        solution = solve_once(task, best, penalties, THOROUGH)
    if solution is None or not solution.converged:
        return None
    active = _active(solution)
    return Sensitivity(active.slopes(direct=True), _free_direction(active).slopes(direct=False))


def _active(solution: Solution) -> _Multipliers:
    """Drop the barrier's traces from the multipliers of bounds that are not reached."""
    problem, x = solution.model.problem, solution.x

    def kept(multipliers: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats:
        room = np.minimum(values - lower, upper - values)
        return multipliers * ((lower == upper) | (np.abs(multipliers) > room))

    evaluator, on_rows = solution.model.evaluator, solution.row_multipliers
    values = evaluator.at(x, on_rows)
    return _Multipliers(
        solution.model,
        x,
        kept(on_rows, values.rows, problem.rows.lower, problem.rows.upper),
        kept(
            -evaluator.stationarity(values, on_rows),
            x,
            problem.columns.lower,
            problem.columns.upper,
        ),
    )


def _free_direction(solution: _Multipliers) -> _Multipliers:
    """A change of the multipliers that keeps the point stationary.

    There is one only where more constraints bind than the point needs. The slopes that it moves
    belong to a kink: the cost's slope differs on its two sides.
    """
    from scipy import sparse  # slow to load, and needed only in solver processes

    problem = solution.model.problem
    equal = problem.rows.lower == problem.rows.upper
    rows = np.flatnonzero(equal | (solution.row_multipliers != 0))
    held = (solution.column_multipliers != 0) | (problem.columns.lower == problem.columns.upper)
    evaluator = solution.model.evaluator
    entries = evaluator.at(solution.x, solution.row_multipliers).jacobian
    jacobian = sparse.csr_array((entries, evaluator.jacobian_places), evaluator.shape)
    binding = jacobian[rows][:, ~held]
    height, width = binding.shape
    blocks = [[sparse.eye_array(height), binding], [binding.T, -1e-11 * sparse.eye_array(width)]]
    guess = solution.row_multipliers[rows] * np.random.default_rng(0).normal(size=height)
    system, known = sparse.csc_matrix(sparse.block_array(blocks)), np.append(guess, np.zeros(width))
    factors, projected = qdldl.Solver(system), np.zeros_like(known)
    for _ in range(3):  # refinement makes up for the lack of pivoting
        projected += factors.solve(known - system @ projected)
    on_rows = np.zeros(len(equal))
    on_rows[rows] = projected[:height]
    on_columns = -(jacobian.T @ on_rows) * held
    # Which end of a range binds is known from the solution, not from this direction's signs.
    return replace(solution, row_multipliers=on_rows, column_multipliers=on_columns)


def mass_curve_sensitivity(plant: Plant, plan: Plan) -> Sensitivity:
    """The same for one new tank sized by the mass curve, whose slopes are its critical window."""
    tank = int(plan.sizes.argmax())
    per_volume = plant.coefficient * plant.exponent * plan.sizes[tank] ** (plant.exponent - 1)
    rng = np.random.default_rng(0)
    jitters = [1e-8 * rng.normal(size=len(case.lengths) + 1) for case in plant.cases]

    def slopes_under(sign: int) -> list[Slopes]:
        windows = []
        for index, (case, jitter) in enumerate(zip(plant.cases, jitters, strict=True)):
            inflow = case.generated.sum(axis=1) + sign * jitter[1:] * case.mean_flow
            for side, (volume, *span) in enumerate(critical_windows(case, inflow)):
                windows.append((volume * (1 + sign * side * jitter[0]), index, side, *span))
        _, governing, side, begin, end = max(windows)
        found = []
        for index, case in enumerate(plant.cases):
            inside = np.zeros(len(case.lengths))
            if index == governing:
                inside[np.arange(begin, end) % len(inside)] = (2 * side - 1) * per_volume
            by_inflow = inside * case.lengths
            by_limit = {it.path: -by_inflow.sum() * ((it.sign > 0) == side) for it in case.limits}
            found.append(
                {
                    "generated": by_inflow[:, None] * np.ones_like(case.generated),
                    **by_limit,
                    "heel": per_volume * (np.arange(len(plant.tanks)) == tank),
                }
            )
        return found

    pairs = list(zip(slopes_under(1), slopes_under(-1), strict=True))
    means = [{key: (up[key] + down[key]) / 2 for key in up} for up, down in pairs]
    doubts = [{key: (up[key] - down[key]) / 2 for key in up} for up, down in pairs]
    for case, mean, doubt in zip(plant.cases, means, doubts, strict=True):
        # With a limit on the mean flow itself, one side of every change has no design at all.
        if np.isclose(case.flow_limits[0].sum(axis=0), case.mean_flow, rtol=1e-6).any():
            doubt["generated"] = per_volume * case.lengths[:, None] * np.ones_like(case.generated)
            doubt |= {
                it.path: np.abs(mean[it.path]) + per_volume * case.cycle for it in case.limits
            }
    return Sensitivity(means, doubts)
