"""The nonlinear part of the model: pollutants in the tanks, and their limits at the sinks."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.units import GRAMS_PER_KG
from casequal.design.plant import OperatingCase
from casequal.model.assembly import Block, Program
from casequal.model.dynamics import blend_kernel, element_kernel
from casequal.model.linear import ABSENT
from casequal.model.network import Network, Water
from casequal.schemes import Stencil
from casequal.schemes.mesh import Mesh

OVERSHOOT = 0.5  # share of the sources' range by which a scheme's error may leave that range

LimitKey = tuple[str, int, int, int]  # kind, sink, pollutant, side


@dataclass(frozen=True, eq=False)
class Limit:
    """One end of a sink's quality or load limit, imposed at many points."""

    kind: str
    sink: int
    pollutant: int
    side: int  # 0 for min, 1 for max
    rows: Indices  # [point], as a share of the limit, and at most zero beyond its bound
    block: Block
    interval: Indices  # [point]
    per_unit: float  # the limit in the model's scaling, for each of the user's units

    @property
    def key(self) -> LimitKey:
        return self.kind, self.sink, self.pollutant, self.side


class Quality:
    """Adds one case's equations 11, 12, 14, 18, 20 and 21 to a program."""

    def __init__(
        self,
        program: Program,
        network: Network,
        case: int,
        stencil: Stencil,
        mesh: Mesh,
        ends_only: bool,
    ) -> None:
        self.program, self.network, self.stencil, self.mesh = program, network, stencil, mesh
        self.case: OperatingCase = network.plant.cases[case]
        self.water: Water = network.waters[case]
        self.scale = self.case.quality_scale
        self.source_quality = self.case.quality / self.scale

        low, high = self.case.quality_range.T / self.scale
        margin = OVERSHOOT * (high - low) + 1e-3
        shape = (len(mesh), len(stencil.nodes) - 1, len(network.used), len(self.scale))
        present = np.broadcast_to(network.used[:, None], shape)
        own = program.columns.add("tank quality", present, low - margin, high + margin)
        # An element starts where the last one ends, around the cycle: equations 12 and 14.
        self.columns = np.concatenate([np.roll(own[:, -1:], 1, axis=0), own], axis=1)
        self.balance = self._add_balances(present) if present.any() else None
        self.limits = self._add_limits(ends_only)

    def _add_balances(self, present: np.ndarray) -> Block:
        network, mesh, used = self.network, self.mesh, self.network.used
        sources, _, sinks = network.plant.counts
        at, pollutants = mesh.interval, len(self.scale)
        rows = self.program.rows.add("pollutant balance", present, 0.0, 0.0)
        origins = np.concatenate([np.ones(sources, bool), used])
        targets = np.concatenate([used, np.ones(sinks, bool)])
        flow = self.water.flow[:, origins][:, :, targets].reshape(len(self.case.lengths), -1)
        volume = self.water.volume[:, used]
        water = np.hstack([flow, volume, np.roll(volume, -1, axis=0)])[at]
        step = np.diff(mesh.edges) / network.scales.time
        timing = np.column_stack([step, mesh.node_shares(self.stencil.nodes)])

        def by_instance(array: np.ndarray) -> np.ndarray:
            """[element, ..., pollutant] to one row for each element and pollutant."""
            return np.moveaxis(array, -1, 1).reshape(len(mesh) * pollutants, -1)

        block = Block(
            element_kernel(self.stencil, sources, int(used.sum()), sinks),
            np.hstack([water.repeat(pollutants, axis=0), by_instance(self.columns[:, :, used])]),
            np.hstack([by_instance(self.source_quality[at]), timing.repeat(pollutants, axis=0)]),
            by_instance(rows[:, :, used]),
        )
        self.program.blocks.append(block)
        return block

    def _add_limits(self, ends_only: bool) -> list[Limit]:
        at = self.mesh.interval
        checked = np.ones(self.columns.shape[:2], bool)
        checked[:, 0] = np.diff(at, prepend=ABSENT) != 0
        checked[:, 1:-1] = not ends_only
        interval = at[np.nonzero(checked)[0]]
        tank_quality = self.columns[checked][:, self.network.used]
        limits = []
        for kind, ends in (("quality", self.case.quality_limits), ("load", self.case.load_limits)):
            for sink, pollutant, side in np.argwhere(np.isfinite(ends)).tolist():
                if self._can_bind(kind, pollutant, side, ends[sink, pollutant, side]):
                    place = (kind, sink, pollutant, side)
                    limits.append(self._add_limit(*place, interval, tank_quality[:, :, pollutant]))
        return limits

    def _can_bind(self, kind: str, pollutant: int, side: int, value: float) -> bool:
        if kind == "load":
            return bool(side or value > 0)
        weakest, strongest = self.case.quality_range[pollutant]
        return bool(value < strongest if side else value > weakest)

    def _add_limit(
        self,
        kind: str,
        sink: int,
        pollutant: int,
        side: int,
        interval: Indices,
        tank_quality: Indices,
    ) -> Limit:
        network, case, sign = self.network, self.case, 2 * side - 1
        sources, tanks, _ = network.plant.counts
        if kind == "quality":
            per_unit = 1 / self.scale[pollutant]
            level, load = case.quality_limits[sink, pollutant, side] * per_unit, 0.0
            usual_flow = np.clip(case.flow_limits[sink, 0], 0.1 * case.mean_flow, case.mean_flow)
            weight = sign * network.scales.flow / usual_flow / max(level, 1e-3)
        else:
            per_unit = GRAMS_PER_KG / (self.scale[pollutant] * network.scales.flow)
            level, load = 0.0, case.load_limits[sink, pollutant, side] * per_unit
            weight = sign / max(load, 1e-3)
        label = f"{case.pollutants[pollutant]} {kind} at {network.plant.sinks[sink]}"
        points = np.ones(len(interval))
        rows = self.program.rows.add(label, points, -np.inf, weight * load)
        origins = np.concatenate([np.ones(sources, bool), network.used])
        block = Block(
            blend_kernel(sources, int(network.used.sum())),
            np.hstack([self.water.flow[:, origins, tanks + sink][interval], tank_quality]),
            np.column_stack(
                [self.source_quality[interval, :, pollutant], level * points, weight * points]
            ),
            rows[:, None],
        )
        self.program.blocks.append(block)
        return Limit(kind, sink, pollutant, side, rows, block, interval, float(per_unit))

    def node_times(self) -> Floats:
        return self.mesh.node_times(self.stencil.nodes)
