"""The rows and the cost that a user's extension adds to the model of one operating case."""

from typing import Any

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.design.extension import CONSTANT, STEPWISE, Extension, Formula, Of, Reaction, Symbol
from casequal.model.assembly import Block
from casequal.model.expressions import ABSENT, Variables, pick
from casequal.model.kernels import GIVEN, formula_kernel, reaction_kernel
from casequal.model.limits import Bounded
from casequal.model.network import BINARY, BUILT, CLOSED, LOOSE, Network, flow_ceilings
from casequal.model.quality import Points, Quality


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

    def __init__(self, quality: Quality, built: Variables, extension: Extension) -> None:
        self.quality, self.built, self.extension = quality, built, extension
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
        count, quality = len(points.interval), self.quality
        columns = [np.empty((count, 0), np.intp)]
        data = [quality.mesh.node_shares(quality.stencil.nodes)[points.chosen]]
        for symbol in formula.symbols:
            if symbol.of in GIVEN:
                data.append(self._given(symbol, points))
            else:
                columns += [np.broadcast_to(each, count) for each in self._columns(symbol, points)]
        rows, weights = (np.broadcast_to(each, count)[:, None] for each in (rows, weights))
        return Block(
            formula_kernel(formula), np.column_stack(columns), np.column_stack(data), rows, weights
        )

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
        return [(self.built if of is Of.BUILT else quality.network.size).index[place]]

    def _add_reaction(self, reaction: Reaction) -> None:
        quality, tanks, pollutants = self.quality, self.plant.tanks, self.quality.case.pollutants
        if (
            reaction.tank not in tanks
            or not quality.network.used[tank := tanks.index(reaction.tank)]
        ):
            return
        mesh, ends = quality.mesh, quality.water.volume.index[:, tank]
        read = [pollutants.index(symbol.names[1]) for symbol in reaction.rate.symbols]
        qualities = quality.quality.index[:, :, tank][..., read].reshape(len(mesh), -1)
        self.problem.blocks.append(
            Block(
                reaction_kernel(quality.stencil, reaction.rate),
                np.column_stack([ends[mesh.interval], np.roll(ends, -1)[mesh.interval], qualities]),
                np.hstack([quality.timing, np.tile(quality.case.rate_floor[read], (len(mesh), 1))]),
                quality.balance_rows[:, :, tank, pollutants.index(reaction.pollutant)],
            )
        )
