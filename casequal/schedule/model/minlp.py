"""The whole model, equations 7 to 35, for one choice of scheme, mesh and pipe states."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import InputError
from casequal.plant.arrays import Plan, Plant
from casequal.schedule.model.assembly import Block, NonlinearProblem
from casequal.schedule.model.evaluation import Evaluator
from casequal.schedule.model.expressions import Variables
from casequal.schedule.model.extended import Extended, own_variables, pipe_switches
from casequal.schedule.model.kernels import cost_kernel
from casequal.schedule.model.limits import Bounded, Imposed
from casequal.schedule.model.mesh import Mesh
from casequal.schedule.model.network import CLOSED, Network
from casequal.schedule.model.quality import History, Quality
from casequal.schedule.model.running import Running
from casequal.schemes import Stencil

MAX_VARIABLES = 2_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """How the ODE is discretized."""

    stencil: Stencil
    meshes: tuple[Mesh, ...]  # one for each case
    ends_only: bool = False  # impose limits only at the ends of elements, to explore cheaply
    # By case and a `Bounded`'s key, the share by which it is tightened in each interval.
    margins: dict[tuple[int, str], Floats] = field(default_factory=dict)
    given: bool = False  # whether the user chose the mesh

    @property
    def points(self) -> int:
        return sum(map(len, self.meshes)) * (len(self.stencil.nodes) - 1)


def grid_of(
    plant: Plant, stencil: Stencil, subintervals: int | tuple[int, ...] | None, splits: int
) -> Grid:
    """The mesh that the user gave, or the coarsest one, from which refinement begins."""
    if subintervals is None:
        return Grid(stencil, tuple(Mesh.coarsest(case.times) for case in plant.cases))
    meshes = (Mesh.uniform(case.times, splits, subintervals) for case in plant.cases)
    return Grid(stencil, tuple(meshes), given=True)


def check_size(plant: Plant, grid: Grid, name: str) -> None:
    pollutants = max(len(case.pollutants) for case in plant.cases)
    flows = sum(len(case.lengths) for case in plant.cases) * int(plant.allowed.sum())
    variables = flows + grid.points * len(plant.tanks) * pollutants
    if variables > MAX_VARIABLES:
        raise InputError(
            f"{name}: the model would have {variables:,} variables, above the limit of "
            f"{MAX_VARIABLES:,}; use fewer subintervals, control splits or batches"
        )


@dataclass(frozen=True, eq=False)
class Penalties:
    """Terms that steer a solve. They count against a cost of about 1, and are never reported."""

    smoothing: float = 1e-4  # shift of the cost curve, as a share of a typical size
    breach: float | None = None  # weight of passing a limit by all its value; None forbids it
    volumes: Floats | float = 0.0  # weight of each pipe's share of the water
    switches: float = 0.0  # weight of a rise in flow


class Minlp:
    """A problem, with the meaning of its variables."""

    def __init__(
        self,
        plant: Plant,
        grid: Grid,
        pipes: Indices,
        penalties: Penalties,
        like: Plan | None = None,
        histories: tuple[History, ...] = (),
        ample: float = np.inf,
        peaks: Floats | None = None,
        choose_dosing: bool = False,
    ) -> None:
        """The scales suit a point `like` this plan, with these histories of its tanks.

        With `choose_dosing`, each dosing stage that the plant has not built gets a binary.
        """
        self.plant, self.grid, self.penalties = plant, grid, penalties
        self.problem = problem = NonlinearProblem()
        self.network = network = Network(problem, plant, pipes, like, ample, peaks)
        self.qualities = [
            Quality(
                problem,
                network,
                index,
                grid.stencil,
                mesh,
                grid.ends_only or grid.stencil.ends_only,
                histories[index] if histories else None,
            )
            for index, mesh in enumerate(grid.meshes)
        ]
        self._add_cost()
        self.dosed = problem.binaries(
            "stage is built", plant.may_dose & ~plant.dosed & choose_dosing
        )
        problem.minimize(plant.dosing_price / network.scales.cost * self.dosed)
        self.running = [Running(quality, self.dosed) for quality in self.qualities]
        network.charge_volumes(np.broadcast_to(penalties.volumes, pipes.shape))
        if penalties.switches:
            network.charge_switches(penalties.switches)
        self.slacks: list[tuple[Variables, Indices, float]] = []
        self.extended: list[Extended] = []
        self.own = own_variables(problem, plant.extension)
        if plant.extension:
            self.switches = pipe_switches(network)
            self.extended = [Extended(it, self.switches, self.own) for it in self.qualities]
        for index in range(len(plant.cases)):
            own = self.extended[index].constraints if self.extended else []
            for bounded in (*self.limits(index), *own):
                self._tighten(bounded, grid.margins.get((index, bounded.key)))
                self._ease(bounded.rows, bounded.sign * bounded.stride)

    def limits(self, index: int) -> list[Imposed]:
        """The limits of one case that could bind."""
        return self.network.waters[index].limits + self.qualities[index].limits

    def _add_cost(self) -> None:
        """Equations 34 and 35."""
        plant, scales = self.plant, self.network.scales
        new = self.network.used & ~plant.existing
        shift = self.penalties.smoothing * scales.tank_volume[new, None]
        sizes = self.network.size.index[new, None]
        block = Block(
            cost_kernel(plant.exponent), sizes, shift, 0 * sizes, plant.coefficient / scales.cost
        )
        self.problem.costs.append(block)

    def _tighten(self, bounded: Bounded, margin: Floats | None) -> None:
        if margin is None:
            return
        rows, shares = self.problem.rows, margin[bounded.interval]
        ends = rows.upper if bounded.sign > 0 else rows.lower
        if isinstance(bounded, Imposed):
            if bounded.limit.days and bounded.limit.days.sliding:
                # The worst day lies between two rows, and the later may be in the next interval.
                shares = np.maximum(shares, margin[bounded.interval - 1])
            # The rows of a concentration grow with the flow, and so must their margin.
            inward = -bounded.sign * bounded.limit.scale * shares / rows.scale[bounded.rows]
            shift = inward * bounded.by_value()
            self.problem.add_to(bounded.rows, shift)
            ends[bounded.rows] -= shift.constant
        else:
            ends[bounded.rows] -= bounded.sign * bounded.stride * shares

    def _ease(self, rows: Indices, stride: float) -> None:
        """Let rows be passed at a penalty, if there is one, so that each start is feasible."""
        if self.penalties.breach is not None:
            slack = self.problem.variables("breach of a limit", True)
            self.problem.add_to(rows, -stride * slack)
            self.problem.minimize(self.penalties.breach * slack)
            self.slacks.append((slack, rows, stride))

    def vector(self, plan: Plan, histories: tuple[History, ...]) -> Floats:
        """A starting point, from a plan and its tanks' quality on any grid."""
        problem = self.problem
        x = np.zeros(len(problem.columns))
        self.network.write(x, plan)
        for quality, history in zip(self.qualities, histories, strict=True):
            quality.write(x, history)
        if self.extended:
            self.switches.write(x, plan.built)
            self.own.write(x, list(self.extended[0].extension.values(plan.variables).values()))
        self.dosed.write(x, 1.0)
        x = x.clip(problem.columns.lower, problem.columns.upper)
        self.network.derived.write(x)
        for extended in self.extended:
            x[extended.integrals.index] = -self.rows_at(x)[extended.defining]
        if self.slacks:
            values = self.rows_at(x)
            over = values - values.clip(problem.rows.lower, problem.rows.upper)
            for slack, rows, stride in self.slacks:
                slack.write(x, (over[rows] / stride).max(initial=0.0))
        return x

    def read(self, x: Floats) -> Plan:
        """The plan in the variables."""
        names = [it.name for it in self.plant.extension.variables] if self.plant.extension else []
        variables = dict(zip(names, self.own.at(x).tolist(), strict=True))
        return replace(self.network.read(x), variables=variables)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.problem)

    def rows_at(self, x: Floats) -> Floats:
        return self.evaluator.at(x, np.zeros(len(self.problem.rows))).rows

    def node_quality(self, x: Floats) -> tuple[Floats, ...]:
        """For each case, the tanks' quality: [element, node, tank, pollutant]."""
        return tuple(quality.quality.at(x) for quality in self.qualities)

    def added_cost(self, x: Floats) -> float:
        """What the user's own cost terms come to, as a mean over the cases."""
        return sum(extended.added_cost(x) for extended in self.extended) / len(self.plant.cases)

    def running_cost(self, x: Floats) -> float:
        """The present value of the charges and reagents, as a mean over the cases."""
        above = sum((running.cost for running in self.running), self.network.surcharge)
        return self.plant.fixed_charges + float(above.at(x))

    def breach(self, x: Floats) -> float:
        """The largest share by which the discretized model passes a limit."""
        return max((float(x[slack.index]) for slack, *_ in self.slacks), default=0.0)

    def reduced_costs(self, x: Floats, multipliers: Floats) -> Floats:
        """To first order, what a rule on each pipe costs, for each m3 a cycle.

        For a closed pipe it is a typical saving where water would help, and for a built one the
        saving from a lower min_volume.
        """
        network, values = self.network, self.evaluator.at(x, multipliers)
        saving = (-self.evaluator.stationarity(values, multipliers)).clip(0)
        closed = np.zeros(network.pipes.shape)
        for case, water in zip(self.plant.cases, network.waters, strict=True):
            rates = water.flow.duals(saving) / case.lengths[:, None, None]
            closed += (rates**2).sum(axis=0) / rates.sum(axis=0).clip(1e-300)
        built = -sum(rows.duals(multipliers) for rows in network.volume_rows)
        return network.scales.cost * np.where(network.pipes == CLOSED, closed, built)
