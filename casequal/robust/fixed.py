"""The first question of a stress test: what happens if operators keep the planned settings."""

from dataclasses import dataclass, field

import numpy as np

from casequal.core.arrays import ByValue, Floats, Indices, Mask
from casequal.core.units import BASE, GRAMS_PER_KG
from casequal.design.chemistry import has_mass
from casequal.design.limits import Kind, Quantity, Side
from casequal.design.plant import OperatingCase, Plant, carried_by
from casequal.design.schedule import Design, plan_of
from casequal.robust.hardware import only_built_tanks
from casequal.robust.mixing import steps
from casequal.robust.rule import Settings, Stretch, settings_of, stretches
from casequal.robust.statistics import Share
from casequal.scenario.sampling import Draws
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import case_of, hardware_of
from casequal.verify.hardware import tank_slack
from casequal.verify.integrator import ACCURACY
from casequal.verify.limits import TOLERANCE
from casequal.verify.simulation import least_noticed, residues, simulate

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
    # What is missing from the sum has decayed.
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
    """What some samples do in one cycle."""

    def __init__(
        self,
        case: OperatingCase,
        flows: Floats,
        settings: Settings,
        quality: Floats,
        count: int,
        stops: Floats,
    ) -> None:
        self.case, self.stops, self.followed = case, stops, _followed(case)
        self.residue, self.least = residues(case, flows), least_noticed(case, flows)
        tanks, pollutants = quality.shape
        self.quality = np.tile(quality, (count, 1, 1))
        self.volume = np.tile(settings.initial, (count, 1))
        self.excess = np.full((count, len(case.limits)), -np.inf)
        # By a period's length, what the sinks receive in each: [sample, period, sink, carried].
        self.totals = {
            period: np.zeros((count, round(case.cycle / period), len(case.sinks), 1 + pollutants))
            for period in {limit.period for limit in case.limits}
            if period
        }
        self.peak = np.zeros(count)  # the largest flow in any pipe
        self.overflow = np.zeros((count, tanks))
        self.balance = np.zeros((count, len(ACCOUNTS), 1 + pollutants))
        self.curves = np.full((count, len(stops), len(self.followed) + tanks), np.nan)
        self.take_stock(0)

    def take_stock(self, account: int) -> None:
        self.balance[:, account] = carried_by(self.volume, self.quality).sum(axis=1)

    def follow(self, stretch: Stretch) -> None:
        case, members, length, flows = self.case, stretch.members, stretch.length, stretch.flows
        sources, tanks = stretch.quality.shape[1], stretch.volume.shape[1]
        into_sinks = flows[:, :, tanks:].transpose(0, 2, 1)
        noticed = into_sinks.sum(axis=2, keepdims=True) > self.least[:, None]
        sent, drawn = carried_by(1.0, stretch.quality), into_sinks[..., sources:]
        direct = into_sinks[..., :sources] @ sent
        middle = stretch.begin + length / 2
        interval = (np.searchsorted(case.times, middle) - 1).clip(0, len(case.lengths) - 1)
        exposure = carried_by(length[:, None], np.zeros_like(self.quality[members]))
        for step in steps(stretch, self.quality[members], self.stops, self.residue, case.decay):
            rows, who = step.rows, members[step.rows]
            carried = noticed[rows] * (direct[rows] + drawn[rows] @ carried_by(1.0, step.quality))
            self._judge(who[step.judged], interval[rows][step.judged], carried[step.judged])
            self.quality[who] = step.quality
            exposure[rows, :, 1:] += step.exposure
            if (at := step.stop >= 0).any():
                volume = stretch.volume[rows] + stretch.rise[rows] * step.elapsed[:, None]
                values = [quantity.measure(carried[at, sink]) for sink, quantity in self.followed]
                self.curves[who[at], step.stop[at]] = np.column_stack([*values, volume[at]])

        lasting = length > 2 * stretch.guard
        self.peak[members] = np.maximum(self.peak[members], lasting * flows.max(axis=(1, 2)))
        self.volume[members] = stretch.volume + stretch.rise * length[:, None]
        self.overflow[members] += stretch.spill * length[:, None]
        delivered = direct * length[:, None, None] + drawn @ exposure
        for period, totals in self.totals.items():
            totals[members, (middle // period).astype(int) % totals.shape[1]] += noticed * delivered
        generated = np.einsum("ne,nek->nk", flows[:, :sources].sum(axis=2), sent) * length[:, None]
        spilled = np.einsum("nt,ntk->nk", stretch.spill, exposure)
        self.balance[members, 1:4] += np.stack([generated, delivered.sum(axis=1), spilled], axis=1)

    def _judge(self, who: Indices, interval: Indices, carried: Floats) -> None:
        for column, limit in enumerate(self.case.limits):
            if not limit.period:
                # Only near or past its linear form is a limit worth measuring exactly.
                beyond = limit.sign * (carried[:, limit.sink] @ limit.coefficients - limit.bound)
                if (at := (beyond > 0) & limit.active[interval]).any():
                    excess = limit.excess(carried[at, limit.sink])
                    self.excess[who[at], column] = np.fmax(self.excess[who[at], column], excess)

    def close(self) -> None:
        self.take_stock(-1)
        self.balance[..., 1:] /= GRAMS_PER_KG
        for column, limit in enumerate(self.case.limits):
            if limit.period:
                excess = limit.excess(self.totals[limit.period][:, :, limit.sink])
                self.excess[:, column] = np.fmax.reduce(excess, axis=1, initial=-np.inf)


def keep_settings(scenario: Scenario, design: Design, draws: Draws) -> FixedSettings:
    """Run each sample for one cycle, from the design's periodic state at time 0."""
    scenario = only_built_tanks(scenario, design)
    case = case_of(scenario, design.times, scenario.pollutants)
    plant = hardware_of(scenario, (case,))
    plan = plan_of(plant, design)
    settings, flows = settings_of(plant, plan), plan.flows[0]
    first = simulate(case, flows, *plan.initial_volumes).tank_quality[0]
    points = int(np.clip(4 * len(case.lengths), 200, 2000))
    stops = (np.arange(points) + 0.4321) * case.cycle / points  # off any round time

    def run(part: Draws) -> _Ledger:
        ledger = _Ledger(case, flows, settings, first, len(part), stops)
        for stretch in stretches(scenario, settings, part):
            ledger.follow(stretch)
        ledger.close()
        return ledger

    ones = np.ones_like(draws.flow[:1])
    planned = run(Draws(0 * ones, ones, ones, ones.astype(np.intp))).curves[0]
    size = max(1, CHUNK_VALUES // max(planned.size, 5 * ones.size, 9 * plan.built.size))
    ledgers = []
    for begin in range(0, len(draws), size):
        ledgers.append(ledger := run(draws[begin : begin + size]))
        if begin * planned.size > MOST_VALUES:
            ledger.curves = ledger.curves[:0].copy()

    def gathered(name: str) -> Floats:
        return np.concatenate([getattr(ledger, name) for ledger in ledgers])

    paths, excess = [limit.path for limit in case.limits], gathered("excess")
    if np.isfinite(plant.max_flow):
        paths.append("pipes.max_flow")
        excess = np.column_stack([excess, gathered("peak") / plant.max_flow - 1])
    overflow = gathered("overflow")
    # Temperature and the like have no mass to account for.
    weighed = [k for k, name in enumerate(case.pollutants) if has_mass(name)]
    return FixedSettings(
        limits=tuple(paths),
        excess=np.where(excess > BROKEN, excess, 0.0),
        tanks=plant.tanks,
        overflow=overflow * (overflow > tank_slack(case, flows, plan.sizes)),
        pollutants=tuple(case.pollutants[k] for k in weighed),
        balance=gathered("balance")[..., [0, *(1 + k for k in weighed)]],
        envelope=_envelope(_series(plant, plan.sizes), stops, planned, gathered("curves")),
    )


def _followed(case: OperatingCase) -> list[tuple[int, Quantity]]:
    """At each sink the flow, every quality, and the loads that are limited there."""
    everywhere = [Quantity(Kind.FLOW, None, case.pollutants)]
    everywhere += [Quantity(Kind.QUALITY, name, case.pollutants) for name in case.pollutants]
    everywhere += [case.ph] if case.ph else []
    followed = []
    for sink in range(len(case.sinks)):
        limited = (it.quantity for it in case.limits if it.sink == sink and it.kind is Kind.LOAD)
        followed += [(sink, quantity) for quantity in (*everywhere, *dict.fromkeys(limited))]
    return followed


def _series(plant: Plant, sizes: Floats) -> list[Series | None]:
    """What each column of the curves is, or None for a junction."""
    case = plant.cases[0]
    series: list[Series | None] = []
    for sink, quantity in _followed(case):
        ends = {
            limit.side: limit.value
            for limit in case.limits
            if (limit.sink, limit.quantity.name) == (sink, quantity.name) and limit.active.all()
        }
        label = f"{plant.sinks[sink]} {quantity.name}"
        series.append(Series(label, quantity.unit, ends.get(Side.MIN), ends.get(Side.MAX)))
    for name, heel, size in zip(plant.tanks, plant.heel.tolist(), sizes.tolist(), strict=True):
        series.append(Series(f"{name} volume", BASE["volume"], heel, size) if size else None)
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
