"""The nonlinear part of the model: pollutants in the tanks, and the limits on them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.clock import DAY
from casequal.plant.dosing import Dosing
from casequal.plant.limits import Limit
from casequal.plant.reagents import REAGENTS
from casequal.schedule.model.assembly import Block, NonlinearProblem
from casequal.schedule.model.derived import Meter
from casequal.schedule.model.expressions import Expression, Variables, pick
from casequal.schedule.model.kernels import element_kernel
from casequal.schedule.model.limits import (
    Imposed,
    impose,
    impose_daily,
    impose_monthly,
    impose_sliding,
)
from casequal.schedule.model.mesh import Mesh
from casequal.schedule.model.network import Network
from casequal.schedule.model.scales import near
from casequal.schemes import Stencil

OVERSHOOT = 0.5  # share of the sources' range by which a scheme's error may leave that range
LOW_FLOW = 0.1  # share of a sink's flow down to which its rows keep their accuracy

History = tuple[Floats, Floats]  # times [point], and the tanks' quality [point, tank, pollutant]


@dataclass(frozen=True, eq=False)
class Points:
    """Some nodes of the mesh."""

    chosen: Mask  # [element, node]
    interval: Indices  # [point]
    hours: Floats  # [point] its weight in an integral, by the scheme's own quadrature


class Quality:
    """Adds one case's equations 11, 12, 14, 18, 20 and 21 to a problem."""

    def __init__(
        self,
        problem: NonlinearProblem,
        network: Network,
        index: int,
        stencil: Stencil,
        mesh: Mesh,
        ends_only: bool,
        like: History | None,
    ) -> None:
        self.problem, self.network, self.stencil, self.mesh = problem, network, stencil, mesh
        self.case = case = network.plant.cases[index]
        self.water = network.waters[index]
        self._meters: dict[tuple[int, int], Meter] = {}
        self._doses: dict[tuple[Points, int, int], Variables] = {}
        self._direct: list[tuple[Points, int, Floats, Indices]] = []

        scale = np.broadcast_to(case.quality_scale, case.decay.shape)
        if like is not None:
            scale = near(scale, np.maximum(np.abs(like[1]).max(axis=0), case.resolution))
        low, high = case.quality_range.T
        falls, rises = case.drifts
        low, high = np.where(falls, low.clip(max=0), low), np.where(rises, high.clip(0), high)
        self.range = np.stack([low, high])  # [(min, max), pollutant] of any water, unless it reacts
        margin = OVERSHOOT * (high - low) + 1e-3 * case.quality_scale
        # A user's rate may make any amount.
        self.reacts = np.isin(case.pollutants, [each.pollutant for each in case.reactions])
        low = np.where(self.reacts & (low < 0), -np.inf, low - margin)
        high = np.where(self.reacts, np.inf, high + margin)
        for limit in case.tank_limits:
            if self.most(-limit.sign * limit.coefficients) < 0:
                # No water suits this tank, so its quality must be free while it is not used.
                free = np.outer(np.arange(len(scale)) == limit.place, limit.weights[1:])
                low, high = np.where(free, -np.inf, low), np.where(free, np.inf, high)
        shape = (len(mesh), len(stencil.nodes) - 1, *scale.shape)
        present = np.broadcast_to(network.used[:, None], shape)
        own = problem.variables("tank quality", present, low, high, scale)
        # An element starts where the last one ends, around the cycle: equations 12 and 14.
        columns = np.concatenate([np.roll(own.index[:, -1:], 1, axis=0), own.index], axis=1)
        self.quality = Variables(columns, scale)  # [element, node, tank, pollutant]
        self.timing = np.column_stack([np.diff(mesh.edges), mesh.node_shares(stencil.nodes)])
        mass = network.scales.tank_water[:, None] * scale
        self.balance_rows = problem.rows.add("pollutant balance", present, 0.0, 0.0, mass).index
        self.balance = self._add_balances() if present.any() else None

        checked = np.ones(columns.shape[:2], bool)
        checked[:, 0] = np.diff(mesh.interval, prepend=-1) != 0
        checked[:, 1:-1] = not ends_only
        self.checked = self.points(checked)
        self.weighted = self.points(np.broadcast_to(stencil.quadrature != 0, checked.shape))
        self.limits = [self._add_limit(limit) for limit in case.all_limits if self._can_bind(limit)]

    def points(self, chosen: Mask) -> Points:
        hours = np.diff(self.mesh.edges)[:, None] * self.stencil.quadrature
        return Points(chosen, self.mesh.interval[np.nonzero(chosen)[0]], hours[chosen])

    def _add_balances(self) -> Block:
        """Equation 11, or what the scheme makes of the tank ODE, for each element and pollutant."""
        network, mesh, used, case = self.network, self.mesh, self.network.used, self.case
        sources, _, sinks = network.plant.counts
        at, pollutants = mesh.interval, len(case.pollutants)
        origins = np.concatenate([np.ones(sources, bool), used])
        targets = np.concatenate([used, np.ones(sinks, bool)])
        flow = self.water.flow.index[:, origins][:, :, targets].reshape(len(case.lengths), -1)
        volume = self.water.volume.index[:, used]
        water = np.hstack([flow, volume, np.roll(volume, -1, axis=0)])[at]
        decay = np.tile(case.decay[used], (len(mesh), 1, 1))

        def by_instance(array: np.ndarray) -> np.ndarray:
            """[element, ..., pollutant] to one row for each element and pollutant."""
            return np.moveaxis(array, -1, 1).reshape(len(mesh) * pollutants, -1)

        block = Block(
            element_kernel(self.stencil, (sources, int(used.sum()), sinks)),
            np.hstack([water.repeat(pollutants, 0), by_instance(self.quality.index[:, :, used])]),
            np.hstack(
                [
                    by_instance(case.quality[at]),
                    by_instance(decay),
                    self.timing.repeat(pollutants, 0),
                ]
            ),
            by_instance(self.balance_rows[:, :, used]),
        )
        self.problem.add_bilinear(block)
        return block

    def data_slopes(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """How the rows, weighted by multipliers, change with the case's `quality` and `decay`."""
        (sources, tanks, _), used = self.network.plant.counts, self.network.used
        by_quality, by_decay = np.zeros_like(self.case.quality), np.zeros_like(self.case.decay)
        if self.balance is not None:
            slopes = self.problem.by_data(self.balance, x, multipliers)[:, : sources + used.sum()]
            slopes = slopes.reshape(len(self.mesh), -1, slopes.shape[1]).transpose(0, 2, 1)
            np.add.at(by_quality, self.mesh.interval, slopes[:, :sources])
            by_decay[used] = slopes[:, sources:].sum(axis=0)
        flows, duals = self.water.flow[:, :sources].at(x), multipliers / self.problem.rows.scale
        for points, sink, weights, rows in self._direct:
            direct = pick(duals, rows)[:, None] * flows[points.interval, :, tanks + sink]
            np.add.at(by_quality, points.interval, direct[:, :, None] * weights[..., None, 1:])
        return by_quality, by_decay

    def note_direct_flows(self, points: Points, sink: int, weights: Floats, rows: Indices) -> None:
        """For `data_slopes`: these rows [point] hold a sink's `carried`, with these weights."""
        self._direct.append((points, sink, weights, rows))

    def most(self, coefficients: Floats) -> float:
        """The most that a weighted sum can be, in a m3 of any water in the plant."""
        on_water, on_pollutants = coefficients[0], coefficients[1:]
        if self.case.decay.any() or self.reacts.any():
            return float(on_water + (self.range * on_pollutants).max(axis=0).sum())
        return float(on_water + (self.case.quality[self.case.generated > 0] @ on_pollutants).max())

    def _can_bind(self, limit: Limit) -> bool:
        """Whether any water in the plant could break a limit that the network does not hold."""
        if limit.kind.of_water:
            return limit.kind.monthly
        if not limit.active.any() or (limit.in_tank and not self.network.used[limit.place]):
            return False
        if (self.reacts & (limit.weights[1:] != 0)).any():
            return True
        if any((stage.ions @ limit.weights).any() for stage in self.case.stages):
            return True
        return self.most(limit.sign * limit.coefficients) > 0 or limit.sign * limit.bound < 0

    def _add_limit(self, limit: Limit) -> Imposed:
        problem, scales, case = self.problem, self.network.scales, self.case
        if limit.kind.monthly:
            return impose_monthly(self.network.derived, case, limit, self.meter)
        scale, points = limit.steepness(case.mean_quality), self.checked
        if limit.in_tank:
            return impose(problem, limit, partial(self._held, limit.place), points.interval, scale)
        if limit.kind.ratio:
            floor = case.flow_limits[:, limit.sink, 0].min()
            own = min(case.mean_flow, scales.own_sink_flow[limit.sink])
            scale *= np.clip(floor, LOW_FLOW * own, case.mean_flow) * (limit.period or 1.0)
        if limit.days is None:
            carried = partial(self.carried, points, limit.sink)
            imposed = impose(problem, limit, carried, points.interval, scale)
            self.note_direct_flows(points, limit.sink, limit.weights, imposed.rows)
        elif limit.days.sliding:
            imposed = impose_sliding(problem, case, limit, self.meter, self.mesh.edges, scale)
        else:
            points, amounts = self.weighted, partial(self._amounts, limit.sink)
            imposed, rows = impose_daily(problem, case, limit, amounts, points.interval, scale)
            self.note_direct_flows(points, limit.sink, np.outer(points.hours, limit.weights), rows)
        return imposed

    def carried(self, points: Points, sink: int, coefficients: Floats) -> Expression:
        """Equation 20, times the flow so that it holds at no flow too, for a weighted sum.

        The coefficients are those of the water and of each pollutant that a sink receives.
        """
        sources, tanks, _ = self.network.plant.counts
        flow = self.water.flow[points.interval, :, tanks + sink]
        of_origins = np.full(flow.shape, coefficients[0])
        of_origins[:, :sources] += self.case.quality[points.interval] @ coefficients[1:]
        total = (flow * of_origins).sum(axis=1)
        for k in np.flatnonzero(coefficients[1:]):
            in_tanks = self.quality[..., k][points.chosen]
            total += coefficients[1 + k] * self._from_tanks(points.interval, sink, in_tanks)
        for stage in (stage for stage in self.case.stages if stage.sink == sink):
            for reagent in np.flatnonzero(weights := stage.ions @ coefficients).tolist():
                total += weights[reagent] * self._dose(points, stage, reagent)
        return total

    def _dose(self, points: Points, stage: Dosing, reagent: int) -> Variables:
        """Return a reagent's kg/h, which the limit or the charge on its ions presses down."""
        key, row = (points, stage.sink, reagent), stage.rows[reagent]
        if key not in self._doses:
            needed, label = self.carried(points, stage.sink, row), f"ions of {REAGENTS[reagent]}"
            scale = (np.abs(row[1:]) @ self.case.quality_scale or 1.0) * self.case.mean_flow
            self._doses[key], rows = self.network.derived.positive_part(label, needed, True, scale)
            self.note_direct_flows(points, stage.sink, row, rows.index)
        return self._doses[key]

    def _from_tanks(self, interval: Indices, sink: int, quality: Expression) -> Expression:
        """The load on a sink from tanks of this quality [point, tank]."""
        (sources, tanks, _), used = self.network.plant.counts, np.flatnonzero(self.network.used)
        flow = self.water.flow[interval, :, tanks + sink][:, sources + used]
        return (flow * quality[:, used]).sum(axis=1)

    def _amounts(self, sink: int, coefficients: Floats) -> Expression:
        """The terms of the integral of `carried`, by the scheme's own quadrature."""
        return self.weighted.hours * self.carried(self.weighted, sink, coefficients)

    def _held(self, tank: int, coefficients: Floats) -> Expression:
        """A weighted sum in a m3 of a tank's own water."""
        quality = self.quality[self.checked.chosen][:, tank]
        return (quality * coefficients[1:]).sum(axis=1) + coefficients[0]

    def meter(self, sink: int, column: int) -> Meter:
        """The running total of one column of what a sink receives. It is added on first use."""
        if column == 0:
            return self.water.meter(sink, column)
        if (sink, column) not in self._meters:
            case, points, k = self.case, self.weighted, column - 1
            unit, element = np.eye(1 + len(case.pollutants))[column], np.nonzero(points.chosen)[0]
            drop = self.quality[:, 0, :, k] - self.quality[:, -1, :, k]
            meter = self._meters[sink, column] = self.network.derived.meter(
                f"{case.pollutants[k]} received",
                self.mesh.edges,
                self._amounts(sink, unit).sum_by(element),
                case.mean_flow * min(case.cycle, DAY) * case.resolution[k],
                self._from_tanks(self.mesh.interval, sink, drop),
            )
            rows = meter.rows.index[element]
            self.note_direct_flows(points, sink, np.outer(points.hours, unit), rows)
        return self._meters[sink, column]

    def node_times(self) -> Floats:
        return self.mesh.node_times(self.stencil.nodes)

    def write(self, x: Floats, history: History) -> None:
        """Set the variables from the tanks' quality on any grid."""
        wanted, (times, values) = self.node_times()[:, 1:], history
        for tank, k in np.argwhere(self.quality.present[0, 0]):
            self.quality[:, 1:, tank, k].write(x, np.interp(wanted, times, values[:, tank, k]))
