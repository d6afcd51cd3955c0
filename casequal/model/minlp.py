"""The whole model, equations 7 to 35, for one choice of scheme, mesh and pipe states."""

from dataclasses import dataclass, field

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.design.plant import Plan, Plant
from casequal.model.assembly import Block, Program
from casequal.model.dynamics import cost_kernel
from casequal.model.linear import ABSENT, pick, place
from casequal.model.network import CLOSED, Network
from casequal.model.quality import LimitKey, Quality
from casequal.schemes import Stencil
from casequal.schemes.mesh import Mesh

History = tuple[Floats, Floats]  # times [point], and the tanks' quality [point, tank, pollutant]


@dataclass(frozen=True, eq=False)
class Grid:
    """How the ODE is discretized."""

    stencil: Stencil
    meshes: tuple[Mesh, ...]  # one for each case
    ends_only: bool = False  # impose limits only at the ends of elements, to explore cheaply
    # By case and limit, the share by which it is tightened in each interval.
    margins: dict[tuple[int, LimitKey], Floats] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return sum(map(len, self.meshes)) * (len(self.stencil.nodes) - 1)


@dataclass(frozen=True, eq=False)
class Penalties:
    """Terms that steer a solve. They count against a cost of about 1, and are never reported."""

    smoothing: float = 1e-4  # shift of the cost curve, as a share of a typical size
    breach: float | None = None  # price of passing a limit by all its value; None forbids it
    tanks: Floats | float = 1.0  # factor on each tank's cost
    volumes: Floats | float = 0.0  # price of each pipe's share of the water
    switches: float = 0.0  # price of a rise in flow


class Model:
    """A program, with the meaning of its columns."""

    def __init__(
        self,
        plant: Plant,
        grid: Grid,
        pipes: Indices,
        penalties: Penalties,
        carrier: Indices | None = None,
    ) -> None:
        self.plant, self.grid, self.penalties = plant, grid, penalties
        self.program = program = Program()
        self.network = network = Network(program, plant, pipes, carrier)
        self.qualities = [
            Quality(program, network, case, grid.stencil, mesh, grid.ends_only)
            for case, mesh in enumerate(grid.meshes)
        ]
        for case, quality in enumerate(self.qualities):
            for limit in quality.limits:
                if (margin := grid.margins.get((case, limit.key))) is not None:
                    program.rows.upper[limit.rows] -= margin[limit.interval]
        self._add_cost()
        network.charge_volumes(np.broadcast_to(penalties.volumes, pipes.shape))
        self.rises = network.charge_switches(penalties.switches) if penalties.switches else []
        self.slacks: list[tuple[Indices, Indices]] = []  # a column, and the rows that it eases
        if penalties.breach is not None:
            self._add_slacks(penalties.breach)

    def _add_cost(self) -> None:
        """Equations 34 and 35."""
        plant, scales = self.plant, self.network.scales
        new = self.network.used & ~plant.existing
        weight = plant.coefficient * scales.volume**plant.exponent / scales.cost
        weights = np.broadcast_to(weight * self.penalties.tanks, new.shape)[new]
        data = np.column_stack([np.full(len(weights), self.penalties.smoothing), weights])
        columns = self.network.size[new, None]
        self.program.costs.append(Block(cost_kernel(plant.exponent), columns, data, 0 * columns))

    def _add_slacks(self, price: float) -> None:
        """Let every limit be passed, at a price, so that each start is feasible."""
        program, scales = self.program, self.network.scales

        def ease(rows: Indices, direction: float) -> None:
            slack = program.columns.add("breach of a limit", [True], 0.0, np.inf)
            program.put(rows, slack, direction)
            program.charge(slack, price)
            self.slacks.append((slack, rows))

        for quality in self.qualities:
            for limit in quality.limits:
                ease(limit.rows, -1.0)
            for rows, ends in zip(quality.water.sink_rows.T, quality.case.flow_limits, strict=True):
                for sign, end in zip((1, -1), ends, strict=True):
                    if 0 < end < np.inf:
                        ease(rows, sign * end / scales.flow)

    def vector(self, plan: Plan, histories: tuple[History, ...]) -> Floats:
        """A starting point, from a plan and its tanks' quality on any grid."""
        program = self.program
        x = np.zeros(len(program.columns))
        self.network.write(x, plan)
        for quality, (times, values) in zip(self.qualities, histories, strict=True):
            wanted = quality.node_times()[:, 1:]
            for tank, k in np.argwhere(quality.columns[0, 0] != ABSENT):
                guess = np.interp(wanted, times, values[:, tank, k]) / quality.scale[k]
                x[quality.columns[:, 1:, tank, k]] = guess
        x = x.clip(program.columns.lower, program.columns.upper)
        for flow, rise in self.rises:
            place(x, rise, (pick(x, flow) - np.roll(pick(x, flow), 1, axis=0)).clip(0))
        if self.slacks:
            values = self.rows_at(x)
            over = values - values.clip(program.rows.lower, program.rows.upper)
            for slack, rows in self.slacks:
                x[slack] = np.abs(over[rows]).max()
        return x

    def rows_at(self, x: Floats) -> Floats:
        return self.program.functions["nlp"](x, [])[1].full().ravel()

    def node_quality(self, x: Floats) -> tuple[Floats, ...]:
        """For each case, the tanks' quality in mg/L: [element, node, tank, pollutant]."""
        return tuple(pick(x, quality.columns) * quality.scale for quality in self.qualities)

    def breach(self, x: Floats) -> float:
        """The largest share by which the discretized model passes a limit."""
        return max((float(x[slack[0]]) for slack, _ in self.slacks), default=0.0)

    def reduced_costs(self, x: Floats, multipliers: Floats) -> Floats:
        """To first order, what a rule on each pipe costs, for each m3 a cycle.

        For a closed pipe it is a typical saving where water would help, and for a built one the
        saving from a lower min_volume.
        """
        network, functions = self.network, self.program.functions
        gradient = functions["grad_f"](x, [])[1] + functions["jac_g"](x, [])[1].T @ multipliers
        saving = (-gradient.full().ravel()).clip(0)
        closed = np.zeros(network.pipes.shape)
        for case, water in zip(self.plant.cases, network.waters, strict=True):
            rates = pick(saving, water.flow) * network.scales.time / case.lengths[:, None, None]
            closed += (rates**2).sum(axis=0) / rates.sum(axis=0).clip(1e-300)
        built = -pick(multipliers, network.volume_rows).sum(axis=0)
        per_m3 = network.scales.cost / network.scales.volume
        return per_m3 * np.where(network.pipes == CLOSED, closed, built)
