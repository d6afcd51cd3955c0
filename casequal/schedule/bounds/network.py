"""A lower bound that counts the pipes, pumps, valves, tanks and running costs together.

The water runs through real pipes and tanks. What a pipe takes from a source straight to a sink
keeps its quality, and all that is stored may be blended at will, as in the storage bound. Every
design is a solution of these rows. Best-first branching on what is built, and on the sizes under
their concave cost, raises the bound for as long as work remains.
"""

import heapq
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import Plant
from casequal.plant.costs import unavoidable_cost
from casequal.schedule.bounds.blending import Grades, least_of
from casequal.schedule.bounds.budget import DUAL, BudgetedSolver, BudgetSpent
from casequal.schedule.bounds.hardware import least_running_cost
from casequal.schedule.bounds.storage import storable_grades, store_apart
from casequal.schedule.bounds.water import flow_count
from casequal.schedule.model.expressions import Variables
from casequal.schedule.model.highs import Linear
from casequal.schedule.model.problem import Problem

MAX_FLOWS = 20_000  # intervals times pipes
MAX_STAGES = 3  # sinks that may dose; each doubles the work
ROUGH, EXACT = 3e-3, 1e-8  # shares of the cost by which a chord may fall short


@dataclass(order=True)
class _Node:
    """The designs of one model within these ranges, none of which costs less than `bound`."""

    bound: float
    model: "_Relaxation" = field(compare=False)
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)
    basis: Any = field(default=None, compare=False)
    cut: tuple[int, int] | None = field(default=None, compare=False)  # the last: side, column
    is_leaf: bool = field(default=False, compare=False)  # solved, and no cut would raise it


def network_bound(
    plant: Plant, upper: float, needs_new_tank: bool, solver: BudgetedSolver
) -> float:
    """No design that serves the first case costs less than this, which is at most `upper`.

    It is 0 if nothing but the tanks' sizes is priced, or if the plant is too large.
    """
    priced = plant.price_with_valve.any() or plant.has_running_costs or plant.may_dose.any()
    small = flow_count(plant) <= MAX_FLOWS and plant.may_dose.sum() <= MAX_STAGES
    if not (priced and small and 0 < upper < np.inf):
        return 0.0
    if (grades := storable_grades(plant.cases[0], plant)) is None:
        return 0.0
    queue = []
    for dosed in product(*([False, True] if may else [False] for may in plant.may_dose)):
        model = _Relaxation(plant.with_dosing(np.array(dosed)), grades, upper, needs_new_tank)
        queue.append(_Node(-np.inf, model, model.linear.low, model.linear.high))
    while queue and queue[0].bound < upper and not queue[0].is_leaf:
        try:
            children = queue[0].model.branches(queue[0], solver)
        except BudgetSpent:
            break
        heapq.heappop(queue)
        for child in children:
            heapq.heappush(queue, child)
    return float(np.clip(queue[0].bound, 0.0, upper)) if queue else upper


def _most_water(plant: Plant, upper: float) -> Floats:
    """The m3 that each tank need hold in a relaxed design that costs no more than `upper`."""
    # Beyond the heels and a cycle's water for each tank, water would only circle for ever.
    ample = plant.heel.sum() + len(plant.tanks) * plant.cases[0].volume
    budget = np.clip(upper - least_running_cost(plant), 0.0, plant.tank_cost(ample / plant.usable))
    affordable = plant.usable * (budget / plant.coefficient) ** (1 / plant.exponent) * (1 + 1e-9)
    return np.minimum(plant.room, np.where(plant.existing, ample, affordable))


class _Relaxation:
    """The relaxation for one choice of dosing stages. Its costs are shares of `upper`."""

    def __init__(self, plant: Plant, grades: Grades, upper: float, needs_new_tank: bool) -> None:
        self.plant, self.upper, self.problem = plant, upper, Problem()
        self.most = _most_water(plant, upper)
        self._add_hardware(needs_new_tank)
        self._add_running_costs(grades, self._add_water(grades))
        self.linear, self.prices = Linear.of(self.problem), self.problem.objective() / upper
        self.pseudocost = np.ones((2, len(self.prices)))  # [side, column] what a cut last gained

    def _add_hardware(self, needs_new_tank: bool) -> None:
        plant, problem, require = self.plant, self.problem, self.problem.require
        sources, tanks, _ = plant.counts
        self.built = built = problem.binaries("pipe is built", plant.allowed)
        self.used = used = problem.binaries("tank is used", np.ones(tanks))
        scale = self.most.clip(1e-9, plant.cases[0].volume)
        self.room = problem.variables("room for water", np.ones(tanks), 0.0, self.most, scale)
        valves = problem.variables("valves", np.ones(sources), 0.0, len(plant.targets))
        outlets, inlets = built.sum(axis=1), built.sum(axis=0)
        require("most outlets", outlets <= plant.max_outlets.clip(max=len(plant.targets)))
        require("valves", valves >= outlets[:sources] - 1)
        require("most inlets", inlets <= plant.max_inlets.clip(max=len(plant.origins)))
        require("pipe needs its origin", built[sources:] <= used[:, None])
        require("pipe needs its target", built[:, :tanks] <= used)
        require("tank needs an outlet", outlets[sources:] >= used)
        require("tank needs an inlet", inlets[:tanks] >= used)
        require("room needs a tank", self.room <= self.most * used, scale=scale)
        for first, second in plant.apart:
            require("apart", built[first, :tanks] + built[second, :tanks] <= 1)
        if needs_new_tank:
            require("a new tank", (used * ~plant.existing).sum(axis=0) >= 1)
        problem.minimize(plant.pipe_price * built)
        problem.minimize(plant.per_valve * valves)
        problem.minimize(plant.per_tank * ~plant.existing * used)

    def _add_water(self, grades: Grades) -> Variables:
        """Returns the m3 delivered: [interval, grade, sink]."""
        plant, problem, require, built = self.plant, self.problem, self.problem.require, self.built
        (sources, tanks, _), case = plant.counts, plant.cases[0]
        hours, typical = case.lengths[:, None, None], case.volume / len(case.lengths)
        made = hours * case.generated[..., None]
        # With its loops taken out, no pipe carries more than is stored and sent in an interval.
        at_hand = self.most.sum() + made.sum(axis=1, keepdims=True)
        most = np.concatenate([made, at_hand.repeat(tanks, axis=1)], axis=1) * plant.allowed
        most = np.minimum(most, hours * plant.max_flow)  # [interval, origin, target]
        most[..., tanks:] = np.minimum(most[..., tanks:], hours * case.flow_limits[:, None, :, 1])
        carried = problem.variables("carried", most > 0, 0.0, most, most.clip(max=typical))
        volume = problem.variables(
            "volume", np.ones((len(most), tanks)), 0, self.most, self.room.scale
        )
        sent, arrived = carried.sum(axis=2), carried.sum(axis=1)
        require("flow needs a pipe", carried <= most * built, most > 0, carried.scale)
        require("source balance", sent[:, :sources] == made[..., 0], made[..., 0] > 0, made[..., 0])
        kept = volume + arrived[:, :tanks] - sent[:, sources:]
        require("tank balance", volume.following() == kept, scale=typical)
        require("room", volume <= self.room, scale=self.room.scale)
        require("heel", volume >= plant.heel * self.used, plant.heel > 0, self.room.scale)

        stock, delivered = store_apart(problem, case, grades, self.most.sum())
        of_grade = grades.of[:, None] == np.arange(len(grades.reach))[:, None]
        bypass = (carried[:, None, :sources, tanks:] * of_grade[..., None]).sum(axis=2)
        fresh = grades.supply[..., None]
        require("bypass keeps its quality", delivered >= bypass, fresh > 0, fresh)
        require("delivered", delivered.sum(axis=1) == arrived[:, tanks:], scale=typical)
        require("in stock", stock[0].sum(axis=0) == volume[0].sum(axis=0), scale=typical)
        return delivered

    def _add_running_costs(self, grades: Grades, delivered: Variables) -> None:
        """The first case's share of the mean. Each other case pays what no design can save."""
        plant, problem, (case, *others) = self.plant, self.problem, self.plant.cases
        worth = case.discounted_cycles / len(plant.cases)
        charges = np.column_stack([least_of(row, grades.quality) for row in case.charges])
        problem.minimize(worth * charges * delivered)
        for stage in case.stages:
            for row, price in zip(stage.rows, stage.prices, strict=True):
                need = least_of(row, grades.quality)  # kg for each m3 of a grade
                if most := 2 * need.clip(0) @ grades.supply.sum(axis=0):
                    scale = most / len(case.lengths)
                    dose = problem.variables("reagent", np.ones(len(case.lengths)), 0, most, scale)
                    wanted = (delivered[..., stage.sink] * need).sum(axis=1)
                    problem.require("reagent", dose >= wanted, scale=scale)
                    problem.minimize(worth * price * dose)
        stages = plant.dosing_price[plant.dosed].sum()
        free = replace(plant, dosing_price=0 * plant.dosing_price)
        self.fixed = stages + sum(unavoidable_cost(free, it) for it in others) / len(plant.cases)

    def _tank_costs(self, water: Floats) -> Floats:
        return self.plant.tank_cost(water / self.plant.usable) * ~self.plant.existing / self.upper

    def branches(self, node: _Node, solver: BudgetedSolver) -> list[_Node]:
        """Solve a node. What is left of it: nothing, a leaf, or two halves."""
        room, used = self.room, self.used.index
        low = np.maximum(room.at(node.low), np.minimum(self.plant.heel, self.most))
        high = room.at(node.high)
        slope = (self._tank_costs(high) - self._tank_costs(low)) / np.maximum(high - low, 1e-300)
        cost = self.prices.copy()  # with a chord under the cost of each tank in use
        cost[room.index] += slope * room.scale
        cost[used] += self._tank_costs(low) - slope * low
        solver.highs.load(replace(self.linear, low=node.low, high=node.high), node.basis)
        found = solver.least(cost, DUAL)
        bound = max(node.bound, self.fixed + self.upper * found.bound)
        if node.cut:
            self.pseudocost[node.cut] = min(bound - node.bound, self.upper) / self.upper + EXACT
        if bound >= self.upper:
            return []
        cut = None
        if (x := found.x) is not None:
            chords = self._tank_costs(low) + slope * (room.at(x) - low)
            cut = self._best_cut(node, x, (self._tank_costs(room.at(x)) - chords) * x[used])
        if cut is None:
            return [replace(node, bound=bound, is_leaf=True)]
        column, below, above = cut
        floor, ceiling = node.low.copy(), node.high.copy()
        floor[column], ceiling[column] = above, below
        node = replace(node, bound=bound, basis=solver.highs.basis)
        return [
            replace(node, high=ceiling, cut=(0, column)),
            replace(node, low=floor, cut=(1, column)),
        ]

    def _best_cut(
        self, node: _Node, x: Floats, above_chords: Floats
    ) -> tuple[int, float, float] | None:
        """A column, its ceiling in one half and its floor in the other.

        The choice of tanks comes first, then their rough sizes, the pipes, and the exact sizes.
        """
        used = self.used.index
        if (undecided := used[node.low[used] < node.high[used]]).size:
            return int(undecided[x[undecided].argmax()]), 0.0, 1.0
        pipes = self.built.index[self.built.present]
        fractional = pipes[np.minimum(x[pipes], 1 - x[pipes]) > EXACT]
        if above_chords.max(initial=0.0) > (ROUGH if fractional.size else EXACT):
            column = int(self.room.index[above_chords.argmax()])
            return column, x[column], x[column]
        if fractional.size:
            column = int(fractional[self.pseudocost[:, fractional].prod(axis=0).argmax()])
            return column, 0.0, 1.0
        return None
