"""Scenarios and designs as bare arrays, for the model, the search and the verifier.

Pipes run from origins (sources, then tanks) to targets (tanks, then sinks).
An open end of a limit is infinite. Units: h, m3, m3/h, mg/L and kg/h.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class OperatingCase:
    """What one operating case asks of the hardware, on its control grid."""

    times: Floats  # [interval + 1]
    generated: Floats  # [interval, source]
    quality: Floats  # [interval, source, pollutant]
    pollutants: tuple[str, ...]
    flow_limits: Floats  # [sink, (min, max)]
    quality_limits: Floats  # [sink, pollutant, (min, max)]
    load_limits: Floats  # [sink, pollutant, (min, max)]

    @cached_property
    def lengths(self) -> Floats:
        return np.diff(self.times)

    @property
    def cycle(self) -> float:
        return float(self.times[-1])

    @cached_property
    def volume(self) -> float:
        """All the water of one cycle."""
        return float(self.lengths @ self.generated.sum(axis=1))

    @property
    def mean_flow(self) -> float:
        return self.volume / self.cycle

    @cached_property
    def mean_quality(self) -> Floats:
        """Flow-weighted mean of each pollutant."""
        return np.einsum("i,ie,iek->k", self.lengths, self.generated, self.quality) / self.volume

    @cached_property
    def quality_scale(self) -> Floats:
        """What to divide each pollutant by to bring it to about 1."""
        return np.where(self.mean_quality > 0, self.mean_quality, 1.0)

    @cached_property
    def quality_range(self) -> Floats:
        """The weakest and strongest water that any source sends: [pollutant, (min, max)]."""
        sent = self.quality[self.generated > 0]
        return np.stack([sent.min(axis=0), sent.max(axis=0)], axis=1)


@dataclass(frozen=True, eq=False)
class Plant:
    """The superstructure and its rules, with every case that it must serve."""

    sources: tuple[str, ...]
    tanks: tuple[str, ...]
    sinks: tuple[str, ...]
    heel: Floats  # [tank]
    capacity: Floats  # [tank] the size of an existing tank, or the cap on a new one
    existing: Mask  # [tank]
    allowed: Mask  # [origin, target]
    max_outlets: Floats  # [origin]
    max_inlets: Floats  # [target]
    min_volume: float
    max_flow: float
    coefficient: float
    exponent: float
    per_pipe: float
    cases: tuple[OperatingCase, ...]

    @property
    def origins(self) -> tuple[str, ...]:
        return self.sources + self.tanks

    @property
    def targets(self) -> tuple[str, ...]:
        return self.tanks + self.sinks

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many sources, tanks and sinks there are."""
        return len(self.sources), len(self.tanks), len(self.sinks)

    @property
    def flow_only(self) -> bool:
        return not any(case.pollutants for case in self.cases)

    def cost(self, sizes: Floats, built: Mask) -> float:
        """Equations 34 and 35, with the price of the pipes."""
        new = np.maximum(sizes[~self.existing], 0.0)
        return float(self.coefficient * (new**self.exponent).sum() + self.per_pipe * built.sum())

    def tanks_on(self, pipes: Mask) -> Mask:
        """The tanks that some of these pipes touch."""
        sources, tanks, _ = self.counts
        return pipes[sources:].sum(axis=1) + pipes[:, :tanks].sum(axis=0) > 0

    def pipes_among(self, tanks: Mask) -> Mask:
        """The allowed pipes that touch no tank but these."""
        sources, _, sinks = self.counts
        origin = np.concatenate([np.ones(sources, bool), tanks])
        target = np.concatenate([tanks, np.ones(sinks, bool)])
        return self.allowed & np.outer(origin, target)


@dataclass(frozen=True, eq=False)
class Plan:
    """Hardware for a plant, and a flow policy for each of its cases."""

    sizes: Floats  # [tank]
    built: Mask  # [origin, target]
    flows: tuple[Floats, ...]  # for each case [interval, origin, target]
    initial_volumes: tuple[Floats, ...]  # for each case [tank]


def tank_volumes(lengths: Floats, flows: Floats, initial: Floats) -> Floats:
    """Equations 8 and 9: the volume at each edge of the intervals, [interval + 1, tank]."""
    tanks = len(initial)
    first_tank = flows.shape[1] - tanks
    net = flows[:, :, :tanks].sum(axis=1) - flows[:, first_tank:].sum(axis=2)
    return initial + np.vstack([np.zeros(tanks), np.cumsum(net * lengths[:, None], axis=0)])


def pipe_volumes(plant: Plant, flows: tuple[Floats, ...]) -> Floats:
    """What each pipe carries in a cycle: [case, origin, target]."""
    pairs = zip(plant.cases, flows, strict=True)
    return np.array([np.tensordot(case.lengths, flow, 1) for case, flow in pairs])


def interval_of(times: Floats, finer: Floats) -> Indices:
    """For each interval of `finer`, the interval of `times` that holds its middle."""
    middles = (finer[:-1] + finer[1:]) / 2
    return np.clip(np.searchsorted(times, middles) - 1, 0, len(times) - 2)
