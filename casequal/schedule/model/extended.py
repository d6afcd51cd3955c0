"""The rows and the cost that a user's extension adds to the model of one operating case."""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.plant.extension import CONSTANT, STEPWISE, Extension, Formula, Of, Reaction, Symbol
from casequal.schedule.model.assembly import Block, Kernel
from casequal.schedule.model.expressions import ABSENT, Variables, pick
from casequal.schedule.model.limits import Bounded
from casequal.schedule.model.network import BINARY, BUILT, CLOSED, LOOSE, Network, flow_ceilings
from casequal.schedule.model.problem import Problem
from casequal.schedule.model.quality import Points, Quality

GIVEN = (Of.SUPPLY, Of.TIME)  # the symbols that are data


def own_variables(problem: Problem, extension: Extension | None) -> Variables:
    """The user's own decisions, which all the cases share."""
    stated = [(it.lower, it.upper, it.scale) for it in (extension or Extension()).variables]
    lower, upper, scale = np.reshape(stated, (-1, 3)).T
    return problem.variables("own variable", scale > 0, lower, upper, scale)


def pipe_switches(network: Network) -> Variables:
    """Whether each pipe that the extension mentions is built. For a LOOSE one it is relaxed."""
    plant, pipes, problem = network.plant, network.pipes, network.problem
    wanted = plant.pipes_in_extension & (pipes != BINARY)
    own = problem.variables("pipe is built", wanted, pipes == BUILT, pipes != CLOSED)
    for case, water in zip(plant.cases, network.waters, strict=True):
        relation = water.flow <= flow_ceilings(plant, case) * own
        loose = water.flow.present & wanted & (pipes == LOOSE)
        problem.require("flow needs a pipe", relation, loose, water.flow.scale)
    return Variables(np.where(wanted, own.index, network.built.index), 1.0)


class Extended:
    """Adds an extension's integrals, constraints, reactions and cost to a problem."""

    def __init__(self, quality: Quality, built: Variables, own: Variables) -> None:
        self.extension = extension = quality.case.extension or Extension()
        self.quality, self.built, self.own = quality, built, own
        self.plant, self.problem = quality.network.plant, quality.problem
        scales = np.array(extension.integral_scales)
        self.integrals = self.problem.variables("integral", scales > 0, -np.inf, np.inf, scales)
        self.defining = self.problem.require("integral", self.integrals == 0, scale=scales).index
        for row, integrand in zip(self.defining, extension.integrands, strict=True):
            points = quality.weighted
            self.problem.blocks.append(self._block(integrand, points, row, -points.hours))
        self.constraints = [self._add_constraint(n) for n in range(len(extension.constraints))]
        for reaction in extension.reactions:
            self._add_reaction(reaction)
        self.cost = None
        if extension.cost:
            weight = 1 / quality.network.scales.cost / len(self.plant.cases)
            self.cost = self._block(extension.cost, self._points_for(extension.cost), 0, weight)
            self.problem.costs.append(self.cost)

    def added_cost(self, x: Floats) -> float:
        if self.cost is None:
            return 0.0
        values = pick(x * self.problem.columns.scale, self.cost.columns)
        return float(self.cost.kernel.value(values.T, self.cost.data.T))

    def _points_for(self, formula: Formula) -> Points:
        """One point for what is constant, one an interval for what steps, and else every node."""
        if not formula.within(STEPWISE):
            return self.quality.checked
        chosen = self.quality.checked.chosen.copy()
        chosen[:, 1:] = False
        chosen[1:] &= not formula.within(CONSTANT)
        return self.quality.points(chosen)

    def _add_constraint(self, number: int) -> Bounded:
        constraint = self.extension.constraints[number]
        points = self._points_for(constraint.excess)
        rows = self.problem.rows.add(constraint.name, points.interval >= 0, -np.inf, 0.0, 1.0).index
        self.problem.blocks.append(self._block(constraint.excess, points, rows, 1.0))
        return Bounded(str(number), 1, rows, points.interval, 1.0)

    def _block(self, formula: Formula, points: Points, rows: Any, weights: Any) -> Block:
        count = len(points.interval)
        rows, weights = (np.broadcast_to(each, count)[:, None] for each in (rows, weights))
        return Block(
            _formula_kernel(formula), *self._inputs(formula.symbols, points), rows, weights
        )

    def _inputs(self, symbols: tuple[Symbol, ...], points: Points) -> tuple[Indices, Floats]:
        """The columns and the data [point, ...] of a kernel that begins with `_kernel_inputs`."""
        count, quality = len(points.interval), self.quality
        columns = [np.empty((count, 0), np.intp)]
        data = [quality.mesh.node_shares(quality.stencil.nodes)[points.chosen]]
        for symbol in symbols:
            if symbol.of in GIVEN:
                data.append(self._given(symbol, points))
            else:
                columns += [np.broadcast_to(each, count) for each in self._columns(symbol, points)]
        return np.column_stack(columns), np.column_stack(data)

    def _given(self, symbol: Symbol, points: Points) -> Floats:
        if symbol.of is Of.TIME:
            return self.quality.node_times()[points.chosen]
        case, (source, pollutant) = self.quality.case, symbol.names
        return case.quality[
            points.interval, self.plant.sources.index(source), case.pollutants.index(pollutant)
        ]

    def _columns(self, symbol: Symbol, points: Points) -> list[Indices | int]:
        """A symbol's column at each point. A volume has two, for the ends of the interval."""
        quality, (of, names) = self.quality, symbol
        if of is Of.INTEGRAL:
            return [self.integrals.index[int(names[0])]]
        if of is Of.VARIABLE:
            return [self.own.index[[it.name for it in self.extension.variables].index(names[0])]]
        if (place := self.plant.place_of(symbol)) is None:
            return [ABSENT] * (1 + (of is Of.VOLUME))
        if of is Of.QUALITY:
            k = quality.case.pollutants.index(names[1])
            return [quality.quality.index[points.chosen][:, place[0], k]]
        if of is Of.VOLUME:
            ends = quality.water.volume.index[:, place[0]]
            return [ends[points.interval], np.roll(ends, -1)[points.interval]]
        if of is Of.FLOW:
            return [quality.water.flow.index[(points.interval, *place)]]
        if of is Of.FLOW_AT:
            return [quality.water.flow.index[(quality.case.interval_at(float(names[2])), *place)]]
        return [(self.built if of is Of.BUILT else quality.network.size).index[place]]

    def _add_reaction(self, reaction: Reaction) -> None:
        quality, tanks, pollutants = self.quality, self.plant.tanks, self.quality.case.pollutants
        if (
            reaction.tank not in tanks
            or not quality.network.used[tank := tanks.index(reaction.tank)]
        ):
            return
        weights = np.transpose(quality.stencil.rate_weights)  # [node, residual]
        points = quality.points(np.tile(weights.any(axis=1), (len(quality.mesh), 1)))
        (element, node), symbols = np.nonzero(points.chosen), reaction.rate.symbols
        floors = tuple(
            float(quality.case.rate_floor[pollutants.index(names[1])]) if of is Of.QUALITY else None
            for of, names in symbols
        )
        # The scheme's residuals are linear in the ODE's terms, so this one adds to them.
        self.problem.blocks.append(
            Block(
                _reaction_kernel(reaction.rate, floors, weights.shape[1]),
                *self._inputs((*symbols, Symbol(Of.VOLUME, (reaction.tank,))), points),
                quality.balance_rows[element, :, tank, pollutants.index(reaction.pollutant)],
                np.diff(quality.mesh.edges)[element, None] * weights[node],
            )
        )


def _kernel_inputs(kinds: list[Of]) -> tuple[ca.SX, ca.SX, list[ca.SX]]:
    """A kernel's variables and data at one point, and from them the value of each symbol."""
    variables, data, values = [ca.SX(0, 1)], [ca.SX.sym("share")], []
    for of in kinds:
        value = ca.SX.sym(str(of))
        (data if of in GIVEN else variables).append(value)
        if of is Of.VOLUME:
            variables.append(end := ca.SX.sym("end"))
            value = value + data[0] * (end - value)  # equation 8
        values.append(value)
    return ca.vertcat(*variables), ca.vertcat(*data), values


@lru_cache(maxsize=1024)
def _formula_kernel(formula: Formula) -> Kernel:
    variables, data, values = _kernel_inputs([symbol.of for symbol in formula.symbols])
    return Kernel("formula", variables, data, formula.function(ca.vertcat(ca.SX(0, 1), *values))[0])


@lru_cache(maxsize=64)
def _reaction_kernel(rate: Formula, floors: tuple[float | None, ...], residuals: int) -> Kernel:
    """v r(c), once for each residual. Below a quality's floor the rate goes on straight."""
    variables, data, (*values, volume) = _kernel_inputs(
        [*(it.of for it in rate.symbols), Of.VOLUME]
    )
    raised = (
        it if low is None else ca.fmax(it, low) for it, low in zip(values, floors, strict=True)
    )
    given, above = ca.vertcat(ca.SX(0, 1), *values), ca.vertcat(ca.SX(0, 1), *raised)
    value, gradient = rate.function(above)
    reacted = volume * (value + ca.dot(gradient, given - above))
    return Kernel("reaction", variables, data, ca.repmat(reacted, residuals))
