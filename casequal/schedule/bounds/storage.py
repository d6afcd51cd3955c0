"""A lower bound on the cost, from the least water that any network must store."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase, Plant
from casequal.schedule.bounds.blending import Grades, deliveries, grades_of, leaks, limit_blends
from casequal.schedule.bounds.easing import source_leak
from casequal.schedule.bounds.hardware import tank_sets
from casequal.schedule.model.expressions import Variables
from casequal.schedule.model.highs import solve_milp
from casequal.schedule.model.problem import Problem
from casequal.verify.hardware import tank_leak

MAX_COLUMNS = 12_000  # of the LP; more grades than fit are merged, which only weakens it
MIN_GRADES = 4
NOISE = 1e-12  # share of a cycle's water that rounding may add to the mass curve


@dataclass(frozen=True)
class StorageBound:
    cost: float  # infinite if the tanks allowed cannot serve
    storage: tuple[float, ...]  # m3 for each case, in all tanks together


def storage_bound(plant: Plant, deadline: float, blending: bool = True) -> StorageBound:
    """Bound the cost of every design. Without `blending`, by the mass curve, which is instant."""
    storage, swings = needed_storage(plant, deadline, False, blending)
    costs = (each.least_cost(max(storage), max(swings)) for each in tank_sets(plant))
    return StorageBound(min(costs), tuple(storage))


def needed_storage(
    plant: Plant, deadline: float, leaky: bool = False, blending: bool = True
) -> tuple[list[float], list[float]]:
    """For each case, the m3 that the tanks hold at once, and how much of it is above the heels.

    If `leaky`, this is true also of designs whose balances miss by what the verifier allows.
    """
    storage, swings = [], []
    for case in plant.with_dosing(plant.may_dose).cases:
        doubt = NOISE * case.volume
        if leaky:
            doubt += (case.lengths @ source_leak(case)).sum() + len(plant.tanks) * tank_leak(case)
        swings.append(max(0.0, flow_storage(case) - doubt))
        blended = blending_storage(case, deadline, plant, leaky) if blending else 0.0
        storage.append(max(swings[-1], blended))
    return storage, swings


def flow_storage(case: OperatingCase) -> float:
    """The mass curve: the least storage that keeps the total outflow within the sinks' limits."""
    return max(window[0] for window in critical_windows(case, case.generated.sum(axis=1)))


def critical_windows(case: OperatingCase, inflow: Floats) -> list[tuple[float, int, int]]:
    """The worst shortage and the worst surplus: m3, first interval, and the one after the last.

    The intervals count on through a second cycle.
    """
    low, high = case.flow_limits.sum(axis=1).T
    water = case.lengths @ inflow
    # Limits that miss the cycle's water by a hair are scaled to it, or the curve would not repeat.
    low = low * min(1, water / (case.lengths @ low or water))
    high = high.clip(max=2 * water / case.lengths)
    high = high * max(1, water / (case.lengths @ high or water))
    windows = []
    for rate in (low - inflow, inflow - high):
        curve = np.append(0.0, np.cumsum(np.tile(rate * case.lengths, 2)))
        rise = curve - np.minimum.accumulate(curve)
        noise = NOISE * case.volume
        end = int(np.argmax(rise >= rise.max() - noise))
        begin = int(np.flatnonzero(rise[: end + 1] <= noise)[-1])
        windows.append((float(rise[end]), begin, end))
    return windows


def blending_storage(
    case: OperatingCase, deadline: float, plant: Plant | None = None, leaky: bool = False
) -> float:
    """The least peak storage if each batch were kept apart, and limits held on interval means.

    It is 0 where the mass curve tells as much, or where the series is too long.
    """
    if (grades := storable_grades(case, plant)) is None or not case.pollutants:
        return 0.0
    problem, supply = Problem(), grades.supply.sum(axis=0)
    smallest_batch, mean_batch = grades.supply.max(axis=0).min(), case.volume / len(case.lengths)
    unit = min(max(flow_storage(case), smallest_batch), mean_batch)
    # A grade's stock may as well run out at some time, so it never passes a cycle's supply.
    highest = 2 * supply + 100 * tank_leak(case)
    leaky_tanks = len(plant.tanks) if plant and leaky else None
    stock, _ = store_apart(problem, case, grades, highest, leaky_tanks)
    peak = problem.variables("peak", True, 0.0, highest.sum(), unit)
    problem.require("room", stock.sum(axis=1) <= peak, scale=unit)
    problem.minimize(peak / unit)
    return max(0.0, solve_milp(problem, deadline).bound * unit)


def storable_grades(case: OperatingCase, plant: Plant | None) -> Grades | None:
    """As many grades as `store_apart` can follow, unless the series is too long for any use."""
    most = MAX_COLUMNS // (len(case.lengths) * (len(case.sinks) + 1))
    return grades_of(case, most, plant) if most >= MIN_GRADES else None


def store_apart(
    problem: Problem,
    case: OperatingCase,
    grades: Grades,
    highest: Floats | float,
    leaky_tanks: int | None = None,
) -> tuple[Variables, Variables]:
    """Store each grade apart, and blend them at the sinks to meet the limits on interval means.

    Returns the m3 in stock [interval, grade], at most `highest`, and delivered [..., sink].
    """
    own = grades.supply.max(axis=0)
    delivered = deliveries(problem, case, grades.supply.sum(axis=0), grades.reach, case.lengths)
    stock = problem.variables("stock", np.ones(grades.supply.shape), 0.0, highest, own)
    kept = stock + grades.supply - delivered.sum(axis=2)
    if leaky_tanks is not None:
        kept += leaks(problem, case, grades.leak, leaky_tanks)
    problem.require("balance", stock.following() == kept, scale=own)
    limit_blends(problem, case, grades.quality, delivered)
    return stock, delivered


def least_storage(case: OperatingCase, deadline: float) -> float:
    """What any network must store at once, in m3."""
    return max(flow_storage(case), blending_storage(case, deadline))
