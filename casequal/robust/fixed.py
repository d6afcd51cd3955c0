"""The first question of a stress test: what happens if operators keep the planned settings."""

from dataclasses import dataclass, field

import numpy as np

from casequal.core.arrays import ByValue, Floats, Mask
from casequal.core.units import GRAMS_PER_KG
from casequal.design.plant import OperatingCase, Plant
from casequal.design.schedule import Design, plan_of
from casequal.robust.hardware import only_built_tanks
from casequal.robust.mixing import steps
from casequal.robust.rule import Settings, Stretch, settings_of, stretches
from casequal.robust.statistics import Share
from casequal.robust.variation import Draws
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import case_of, hardware_of
from casequal.verify.hardware import BALANCE
from casequal.verify.integrator import ACCURACY, RESIDUE
from casequal.verify.limits import TOLERANCE, UNITS, watches
from casequal.verify.simulation import NO_FLOW, simulate

BROKEN = TOLERANCE + 5 * ACCURACY  # the verifier's tolerance, and what two integrators differ by
PERCENTILES = (0, 5, 50, 95, 100)
MOST_VALUES = 20_000_000  # kept for the envelopes; beyond this they use only the first samples
CHUNK_VALUES = 4_000_000  # in the largest working array
ACCOUNTS = ("stored at the start", "generated", "delivered", "spilled", "stored at the end")


@dataclass(frozen=True)
class Series:
    """A quantity that is followed through the cycle, with its limits."""

    label: str
    units: str
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class Envelope(ByValue):
    """The spread of the samples through the cycle."""

    time: Floats  # [point] h
    series: tuple[Series, ...]
    planned: Floats  # [point, series]
    percentiles: Floats  # [percentile, point, series] at 0, 5, 50, 95 and 100%


@dataclass(frozen=True, eq=False, repr=False)
class FixedSettings(ByValue):
    """How each sample ends if operators keep the planned settings."""

    limits: tuple[str, ...]  # dotted paths into the scenario
    excess: Floats  # [sample, limit] the most that it is passed, as a share of it; 0 if it holds
    tanks: tuple[str, ...]
    overflow: Floats  # [sample, tank] m3
    pollutants: tuple[str, ...]
    # Stored at the start, generated, delivered, spilled and stored at the end; in m3, then kg.
    balance: Floats  # [sample, account, water and each pollutant]
    envelope: Envelope = field(repr=False)

    @property
    def failed(self) -> Mask:
        """For each sample, whether a limit is broken or a tank overflows."""
        return self.excess.sum(axis=1) + self.overflow.sum(axis=1) > 0

    @property
    def failure(self) -> Share:
        return Share.of(self.failed)

    @property
    def breaches(self) -> dict[str, Share]:
        """How often each limit is broken."""
        return dict(zip(self.limits, map(Share.of, self.excess.T > 0), strict=True))

    @property
    def overflows(self) -> dict[str, Share]:
        """How often each tank overflows."""
        return dict(zip(self.tanks, map(Share.of, self.overflow.T > 0), strict=True))

    @property
    def severity(self) -> Floats:
        """For each sample, its largest excess plus the share of its water that is spilled."""
        water = self.balance[:, :2, 0].sum(axis=1).clip(1e-300)
        return self.excess.max(axis=1, initial=0.0) + self.overflow.sum(axis=1) / water

    def __repr__(self) -> str:
        return f"<FixedSettings: fails in {self.failure}>"


class _Ledger:
    """What some samples do in one cycle. A sink's columns are flow, qualities, then loads."""

    def __init__(
        self, case: OperatingCase, settings: Settings, quality: Floats, count: int, stops: Floats
    ) -> None:
        self.case, self.stops = case, stops
        (tanks, pollutants), sinks = quality.shape, len(case.flow_limits)
        self.quality = np.tile(quality, (count, 1, 1))
        self.volume = np.tile(settings.initial, (count, 1))
        self.lowest = np.full((count, sinks, 1 + 2 * pollutants), np.inf)
        self.highest = -self.lowest
        self.peak = np.zeros(count)  # the largest flow in any pipe
        self.overflow = np.zeros((count, tanks))
        self.balance = np.zeros((count, len(ACCOUNTS), 1 + pollutants))
        self.curves = np.full((count, len(stops), self.lowest[0].size + tanks), np.nan)
        self.take_stock(0)

    def take_stock(self, account: int) -> None:
        self.balance[:, account, 0] = self.volume.sum(axis=1)
        self.balance[:, account, 1:] = np.einsum("nt,ntk->nk", self.volume, self.quality)

    def follow(self, stretch: Stretch) -> None:
        members, length, flows = stretch.members, stretch.length[:, None], stretch.flows
        sources, tanks = stretch.quality.shape[1], stretch.volume.shape[1]
        into_sinks = flows[:, :, tanks:].transpose(0, 2, 1)
        flow, drawn = into_sinks.sum(axis=2, keepdims=True), into_sinks[..., sources:]
        direct = into_sinks[..., :sources] @ stretch.quality
        flowing = np.where(flow > NO_FLOW * self.case.mean_flow, flow, np.nan)
        exposure = np.zeros_like(self.quality[members])
        residue = RESIDUE * self.case.volume
        for step in steps(stretch, self.quality[members], self.stops, residue):
            rows, who = step.rows, members[step.rows]
            load = direct[rows] + drawn[rows] @ step.quality
            values = np.concatenate([flow[rows], load / flowing[rows], load / GRAMS_PER_KG], axis=2)
            seen = np.where(step.judged[:, None, None], values, np.nan)
            self.lowest[who] = np.fmin(self.lowest[who], seen)
            self.highest[who] = np.fmax(self.highest[who], seen)
            self.quality[who] = step.quality
            exposure[rows] += step.exposure
            if (at := step.stop >= 0).any():
                volume = stretch.volume[rows] + stretch.rise[rows] * step.elapsed[:, None]
                state = np.hstack([values.reshape(len(rows), -1), volume])
                self.curves[who[at], step.stop[at]] = state[at]

        lasting = stretch.length > 2 * stretch.guard
        self.peak[members] = np.maximum(self.peak[members], lasting * flows.max(axis=(1, 2)))
        self.volume[members] = stretch.volume + stretch.rise * length
        self.overflow[members] += stretch.spill * length
        generated = flows[:, :sources].sum(axis=2)
        waters = [part.sum(axis=1) for part in (generated, flow[..., 0], stretch.spill)]
        self.balance[members, 1:4, 0] += np.stack(waters, axis=1) * length
        masses = (
            np.einsum("ne,nek->nk", generated, stretch.quality) * length,
            direct.sum(axis=1) * length + (drawn @ exposure).sum(axis=1),
            np.einsum("nt,ntk->nk", stretch.spill, exposure),
        )
        self.balance[members, 1:4, 1:] += np.stack(masses, axis=1)


def keep_settings(scenario: Scenario, design: Design, draws: Draws) -> FixedSettings:
    """Run each sample for one cycle, from the design's periodic state at time 0."""
    scenario = only_built_tanks(scenario, design)
    case = case_of(scenario, design.times, scenario.pollutants)
    plant = hardware_of(scenario, (case,))
    plan = plan_of(plant, design)
    settings, nominal = settings_of(plant, plan), simulate(case, *plan.flows, *plan.initial_volumes)
    points = int(np.clip(4 * len(case.lengths), 200, 2000))
    stops = (np.arange(points) + 0.4321) * case.cycle / points  # off any round time

    def run(part: Draws) -> _Ledger:
        ledger = _Ledger(case, settings, nominal.tank_quality[0], len(part), stops)
        for stretch in stretches(scenario, settings, part):
            ledger.follow(stretch)
        ledger.take_stock(-1)
        ledger.balance[..., 1:] /= GRAMS_PER_KG
        return ledger

    ones = np.ones_like(draws.flow[:1])
    planned = run(Draws(0 * ones, ones, ones, ones.astype(np.intp))).curves[0]
    size = max(1, CHUNK_VALUES // max(planned.size, 5 * ones.size, 9 * plan.built.size))
    ledgers = []
    for first in range(0, len(draws), size):
        ledgers.append(ledger := run(draws[first : first + size]))
        if first * planned.size > MOST_VALUES:
            ledger.curves = ledger.curves[:0].copy()

    def gathered(name: str) -> Floats:
        return np.concatenate([getattr(ledger, name) for ledger in ledgers])

    excess, extremes = {}, {"min": gathered("lowest"), "max": gathered("highest")}
    for watch in watches(case, nominal):
        path, column = f"sinks.{plant.sinks[watch.sink]}.{watch.kind}", 0
        if watch.pollutant is not None:
            path += f".{case.pollutants[watch.pollutant]}"
            column = 1 + watch.pollutant + len(case.pollutants) * (watch.kind == "load")
        beyond = (extremes[watch.side][:, watch.sink, column] - watch.limit) / watch.scale
        excess[f"{path}.{watch.side}"] = beyond if watch.side == "max" else -beyond
    if np.isfinite(plant.max_flow):
        excess["pipes.max_flow"] = gathered("peak") / plant.max_flow - 1
    table = np.reshape(list(excess.values()), (len(excess), len(draws))).T
    overflow = gathered("overflow")
    return FixedSettings(
        limits=tuple(excess),
        excess=np.where(table > BROKEN, table, 0.0),
        tanks=plant.tanks,
        overflow=overflow * (overflow > BALANCE * case.volume),
        pollutants=case.pollutants,
        balance=gathered("balance"),
        envelope=_envelope(_series(plant, plan.sizes), stops, planned, gathered("curves")),
    )


def _series(plant: Plant, sizes: Floats) -> list[Series | None]:
    """What each column of the curves is, or None for a load that nothing limits."""
    case = plant.cases[0]

    def named(label: str, units: str, ends: Floats) -> Series:
        low, high = (float(end) if np.isfinite(end) else None for end in ends)
        return Series(label, units, low, high)

    series: list[Series | None] = []
    for o, sink in enumerate(plant.sinks):
        series.append(named(f"{sink} flow", UNITS["flow"], case.flow_limits[o]))
        for name, ends in zip(case.pollutants, case.quality_limits[o], strict=True):
            series.append(named(f"{sink} {name}", UNITS["quality"], ends))
        for name, ends in zip(case.pollutants, case.load_limits[o], strict=True):
            limited = np.isfinite(ends).any()
            series.append(named(f"{sink} {name} load", UNITS["load"], ends) if limited else None)
    for name, heel, size in zip(plant.tanks, plant.heel, sizes, strict=True):
        series.append(named(f"{name} volume", "m3", np.array([heel, size])) if size else None)
    return series


def _envelope(
    series: list[Series | None], time: Floats, planned: Floats, curves: Floats
) -> Envelope:
    kept = [column for column, entry in enumerate(series) if entry]
    # Sorting puts the NaN of a dry sink last, and is far quicker than nanpercentile.
    ordered = np.sort(curves[..., kept], axis=0)
    last = ((~np.isnan(ordered)).sum(axis=0) - 1).clip(0)
    ranks = np.rint(np.multiply.outer(PERCENTILES, last) / 100).astype(np.intp)
    spread = np.take_along_axis(ordered, ranks, axis=0)
    return Envelope(time, tuple(filter(None, series)), planned[:, kept], spread)
