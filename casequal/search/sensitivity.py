"""How the cost moves with each number of the plant, from the multipliers of a fixed-pipe solve."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from casequal.bounds.storage import critical_windows
from casequal.core.arrays import Floats
from casequal.design.plant import Plan, Plant
from casequal.model.linear import pick
from casequal.search.candidate import Candidate
from casequal.search.local import Solution, Task, run_ipopt
from casequal.search.refine import final_penalties

Slopes = dict[str, Floats]  # d(cost)/d(value), by the name of a field of Plant or OperatingCase


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For each case, the slopes, and a direction in which they are not unique."""

    slopes: list[Slopes]
    doubts: list[Slopes]


def sensitivity(task: Task, best: Candidate) -> Sensitivity | None:
    penalties = replace(final_penalties(task.plant), breach=best.price, smoothing=1e-6)
    solution = run_ipopt(task, best, penalties, "exact")
    if solution is None or not solution.converged:
        solution = run_ipopt(task, best, penalties, "thorough")
    if solution is None or not solution.converged:
        return None
    active = _active(solution)
    return Sensitivity(_slopes(active), _slopes(_free_direction(active)))


def _active(solution: Solution) -> Solution:
    """Drop the barrier's traces from the multipliers of bounds that are not reached."""
    program, x = solution.model.program, solution.x

    def kept(multipliers: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats:
        room = np.minimum(values - lower, upper - values)
        return multipliers * ((lower == upper) | (np.abs(multipliers) > room))

    rows = solution.model.rows_at(x), program.rows.lower, program.rows.upper
    columns = x, program.columns.lower, program.columns.upper
    return replace(
        solution,
        row_multipliers=kept(solution.row_multipliers, *rows),
        column_multipliers=kept(solution.column_multipliers, *columns),
    )


def _free_direction(solution: Solution) -> Solution:
    """A change of the multipliers that keeps the point stationary.

    There is one only where more constraints bind than the point needs. The slopes that it moves
    belong to a kink: the cost's slope differs on its two sides.
    """
    program = solution.model.program
    equal = program.rows.lower == program.rows.upper
    rows = np.flatnonzero(equal | (solution.row_multipliers != 0))
    held = (solution.column_multipliers != 0) | (program.columns.lower == program.columns.upper)
    jacobian = program.functions["jac_g"](solution.x, [])[1]
    binding = jacobian[rows.tolist(), np.flatnonzero(~held).tolist()]
    height, width = binding.shape
    system = ca.blockcat(ca.DM.eye(height), binding, binding.T, -1e-11 * ca.DM.eye(width))
    guess = solution.row_multipliers[rows] * np.random.default_rng(0).normal(size=height)
    projected = ca.solve(
        system, ca.DM(np.append(guess, np.zeros(width))), "mumps", {"symmetric": True}
    )
    on_rows = np.zeros(len(equal))
    on_rows[rows] = projected.full().ravel()[:height]
    on_columns = -(jacobian.T @ on_rows).full().ravel() * held
    # Which end of a range binds is known from the solution, not from this direction's signs.
    return replace(solution, row_multipliers=on_rows, column_multipliers=on_columns)


def _slopes(solution: Solution) -> list[Slopes]:
    model, x = solution.model, solution.x
    network, scales, program = model.network, model.network.scales, model.program
    on_rows = solution.row_multipliers * scales.cost
    on_columns = solution.column_multipliers * scales.cost
    at_top = program.columns.upper - x < x - program.columns.lower
    on_tops, on_floors = on_columns * at_top, on_columns * ~at_top
    capped = on_tops * (program.columns.upper > 0)
    sizes = np.where(
        model.plant.existing, pick(on_columns, network.size), pick(capped, network.size)
    )
    shared = {
        "capacity": -sizes / scales.volume,
        "heel": -sum(pick(on_floors, w.volume).sum(axis=0) for w in network.waters) / scales.volume,
        "max_flow": -sum(pick(capped, w.flow).sum() for w in network.waters) / scales.flow,
        "min_volume": -pick(on_rows, network.volume_rows).sum() / scales.volume,
    }
    values = model.rows_at(x)
    high = program.rows.upper - values < values - program.rows.lower
    high = np.where(program.rows.lower == program.rows.upper, on_rows > 0, high)
    found = []
    for quality in model.qualities:
        case, water = quality.case, quality.water
        sources = case.generated.shape[1]
        ends = [pick(on_rows * side, water.sink_rows).sum(axis=0) for side in (~high, high)]
        slopes = {
            "generated": -pick(on_rows, water.source_rows) / scales.flow,
            "flow_limits": -np.transpose(ends) / scales.flow,
            "quality_limits": np.zeros_like(case.quality_limits),
            "load_limits": np.zeros_like(case.load_limits),
        }
        by_quality = np.zeros_like(case.quality)
        if quality.balance is not None:
            by_data = quality.balance.by_data(x, on_rows)[:, :sources]
            by_element = by_data.reshape(len(quality.mesh), -1, sources).transpose(0, 2, 1)
            np.add.at(by_quality, quality.mesh.interval, by_element)
        for limit in quality.limits:
            by_data = limit.block.by_data(x, on_rows)
            np.add.at(by_quality[:, :, limit.pollutant], limit.interval, by_data[:, :sources])
            by_level, by_load = by_data[:, sources], -on_rows[limit.rows] * limit.block.data[:, -1]
            slope = (by_level if limit.kind == "quality" else by_load).sum() * limit.per_unit
            slopes[f"{limit.kind}_limits"][limit.sink, limit.pollutant, limit.side] = slope
        found.append(shared | slopes | {"quality": by_quality / quality.scale})
    return found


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
            flow_limits = np.zeros_like(case.flow_limits)
            flow_limits[:, side] = -by_inflow.sum()
            found.append(
                {
                    "generated": by_inflow[:, None] * np.ones_like(case.generated),
                    "flow_limits": flow_limits,
                    "heel": per_volume * (np.arange(len(plant.tanks)) == tank),
                }
            )
        return found

    pairs = list(zip(slopes_under(1), slopes_under(-1), strict=True))
    means = [{key: (up[key] + down[key]) / 2 for key in up} for up, down in pairs]
    doubts = [{key: (up[key] - down[key]) / 2 for key in up} for up, down in pairs]
    for case, mean, doubt in zip(plant.cases, means, doubts, strict=True):
        # With a limit on the mean flow itself, one side of every change has no design at all.
        if np.isclose(case.flow_limits.clip(0).sum(axis=0), case.mean_flow, rtol=1e-6).any():
            doubt["generated"] = per_volume * case.lengths[:, None] * np.ones_like(case.generated)
            doubt["flow_limits"] = np.abs(mean["flow_limits"]) + per_volume * case.cycle
    return Sensitivity(means, doubts)
