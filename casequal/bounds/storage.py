"""A lower bound on the cost, from the least water that any network must store."""

from dataclasses import dataclass

import numpy as np

from casequal.bounds.blending import grades_of, limit_blends
from casequal.core.arrays import Floats
from casequal.design.plant import OperatingCase, Plant
from casequal.model.highs import solve_milp
from casequal.model.problem import Problem

MAX_COLUMNS = 12_000  # of the LP; more grades than fit are merged, which only weakens it
MIN_GRADES = 4


@dataclass(frozen=True)
class StorageBound:
    cost: float  # infinite if the tanks allowed are too small
    storage: tuple[float, ...]  # m3 for each case, in all tanks together


def storage_bound(plant: Plant, deadline: float) -> StorageBound:
    """Bound the cost of every design of this plant."""
    storage = tuple(least_storage(case, deadline) for case in plant.cases)
    swing = max(flow_storage(case) for case in plant.cases)
    # A heel helps to blend, so it counts as storage, but it cannot help to even out the flow.
    tanks = max(
        _cheapest_tanks(plant, max(storage), np.zeros_like(plant.heel)),
        _cheapest_tanks(plant, swing, plant.heel),
    )
    sending = np.any([case.generated.any(axis=0) for case in plant.cases], axis=0).sum()
    receiving = np.any([case.flow_limits[..., 0].any(axis=0) for case in plant.cases], axis=0).sum()
    pipes = max(sending, receiving, 1) + (max(storage) > 1e-6 * plant.cases[0].volume)
    return StorageBound(tanks + plant.pipe_price.min() * float(pipes), storage)


def flow_storage(case: OperatingCase) -> float:
    """The mass curve: the least storage that keeps the total outflow within the sinks' limits."""
    return max(window[0] for window in critical_windows(case, case.generated.sum(axis=1)))


def critical_windows(case: OperatingCase, inflow: Floats) -> list[tuple[float, int, int]]:
    """The worst shortage and the worst surplus: m3, first interval, and the one after the last.

    The intervals count on through a second cycle.
    """
    low, high = case.flow_limits.sum(axis=1).T
    water = case.lengths @ inflow
    low, high = (
        low * min(1, water / (case.lengths @ low or water)),
        high.clip(max=2 * water / case.lengths),
    )
    high = high * max(1, water / (case.lengths @ high or water))
    windows = []
    for rate in (low - inflow, inflow - high):
        curve = np.append(0.0, np.cumsum(np.tile(rate * case.lengths, 2)))
        rise = curve - np.minimum.accumulate(curve)
        noise = 1e-12 * case.volume
        end = int(np.argmax(rise >= rise.max() - noise))
        begin = int(np.flatnonzero(rise[: end + 1] <= noise)[-1])
        windows.append((float(rise[end]), begin, end))
    return windows


def least_storage(case: OperatingCase, deadline: float) -> float:
    """The least peak storage if each batch were kept apart, and limits held on interval means."""
    intervals, sinks = len(case.lengths), len(case.sinks)
    most = MAX_COLUMNS // (intervals * (sinks + 1))
    if not case.pollutants or most < MIN_GRADES:
        return flow_storage(case)
    grades, problem = grades_of(case, most), Problem()
    shape, unit = grades.supply.shape, case.volume / intervals
    delivered = problem.variables("delivered", np.ones((*shape, sinks)), scale=unit)
    stock = problem.variables("stock", np.ones(shape), scale=unit)
    peak = problem.variables("peak", True, scale=unit)
    kept = stock + grades.supply - delivered.sum(axis=2)
    problem.require("balance", stock.following() == kept, scale=unit)
    problem.require("room", stock.sum(axis=1) <= peak, scale=unit)
    limit_blends(problem, case, grades, delivered, np.arange(intervals))
    problem.minimize(peak / unit)
    outcome = solve_milp(problem, deadline)
    return max(flow_storage(case), outcome.bound * unit if outcome.optimal else 0.0)


def _cheapest_tanks(plant: Plant, needed: float, dead: Floats) -> float:
    """No set of tanks offers this volume, over and above the dead ones, for less."""
    room = plant.capacity - dead
    slack = 1e-6 * max(case.volume for case in plant.cases)
    needed -= room[plant.existing].sum()
    new = ~plant.existing
    if needed <= slack:
        return 0.0
    if needed > room[new].sum() + slack:
        return np.inf
    # The cost is concave, so the roomiest tanks fill first.
    rooms = np.sort(np.minimum(room[new], needed))[::-1]
    filled = np.diff(np.minimum(np.cumsum(rooms), needed), prepend=0.0)
    sizes = filled[filled > slack] + dead[new].min()
    return float(plant.coefficient * (sizes**plant.exponent).sum())
