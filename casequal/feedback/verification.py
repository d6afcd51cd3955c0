"""Whether a feedback design holds: in the nominal cycle, and in varying cycles on end."""

import itertools
import time
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.core.validation import Checked
from casequal.design.limits import TOLERANCE, Limit
from casequal.design.profile import Profile
from casequal.feedback.design import FeedbackDesign
from casequal.feedback.evidence import (
    CycleSample,
    Failure,
    FeedbackVerification,
    Spill,
    dependence,
    share_interval,
)
from casequal.feedback.hardware import Packed, packed, rule_breaches
from casequal.feedback.simulation import Simulator
from casequal.feedback.stepping import Network, Outcome, Timetable, Work
from casequal.scenario.schema import Scenario
from casequal.scenario.variation import Variation
from casequal.verify.limits import Breach, Compliance, breach_of

WARM_UP = 30  # cycles in which a plant that starts empty or full must find its level
MOST_SETTLING = 1500  # cycles
SETTLED = 1e-6  # share of a size, or of a pollutant's scale, that may still change in a cycle
SPILL = 1e-6  # share of a cycle's water that is only rounding
CHAIN = 200  # cycles judged after each start
FEWEST_CHAINS = 20
MAX_CYCLES = 1_000_000
SAMPLE_STEPS = 4e6  # what the default number of cycles aims to take
NOMINAL_FINENESS, SAMPLE_FINENESS = 32, 6
MAX_RESPONSE = 2000  # a pump's gains on volume, times the cycle
FRESH = 2**40  # the first random stream of a verification; a search stays below it


class _Request(Checked):
    variation: Variation
    cycles: Annotated[int, Field(strict=True, ge=1, le=MAX_CYCLES)] | None
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**64)]


class Chain(NamedTuple):
    """Cycles on end from one start: empty if its stream is even, and otherwise full."""

    stream: int
    cycles: int

    def warmed_up(
        self,
        sim: Simulator,
        net: Network,
        full: Floats,
        variation: Variation,
        seed: int,
        step: float,
    ) -> tuple[Timetable, Work]:
        table = sim.timetable(variation, WARM_UP + self.cycles, seed, self.stream)
        work = sim.start(net, full if self.stream % 2 else np.minimum(net.heel, full))
        sim.run(net, table, work, range(WARM_UP), step)
        return table, work

    @property
    def judged(self) -> range:
        return range(WARM_UP, WARM_UP + self.cycles)


def chains_of(cycles: int, first_stream: int) -> list[Chain]:
    count = max(min(cycles, FEWEST_CHAINS), -(-cycles // CHAIN))
    return [Chain(first_stream + n, (cycles + n) // count) for n in range(count)]


def usual_cycles(sim: Simulator, reliability: float, step: float) -> int:
    """Enough to expect 1,000 bad cycles at the reliability, or 200 where cycles are long."""
    steps = sim.case.cycle / step + 3 * len(sim.case.lengths) + 2 * len(sim.source)
    bad = np.clip(SAMPLE_STEPS / steps * (1 - reliability), 200, 1000)
    return int(min(np.ceil(bad / (1 - reliability) / 1000 - 1e-9) * 1000, MAX_CYCLES / 5))


def verify_feedback(
    scenario: Scenario,
    design: FeedbackDesign,
    variation: Variation | None = None,
    cycles: int | None = None,
    seed: int = 0,
    deadline: float = np.inf,
) -> FeedbackVerification:
    """Judge a design in the nominal cycle, and in varying cycles that no search has seen.

    Args:
        variation: How the batches vary, and the reliability required. By default, the scenario's.
        cycles: How many varying cycles to judge. By default, 4,000 to 20,000 at a reliability
            of 95%, and more at a higher one.
        seed: The same seed gives the same cycles.
        deadline: A `time.monotonic()` after which no more varying cycles are begun.
    """
    given = {"variation": variation or scenario.variation, "cycles": cycles, "seed": seed}
    request = _Request.parse(given, "verification")
    sim = Simulator(scenario)
    judge = _Judge(sim, packed(sim, design))
    breaches, compliance, settled = judge.nominal(deadline)
    breaches += rule_breaches(sim, design, judge.arrays)
    sample = judge.sample(request, deadline) if request.variation.varies else None
    ends = zip(judge.net.origin, judge.net.target, strict=True)
    place = {(sim.plant.tanks[a], sim.plant.targets[b]): p for p, (a, b) in enumerate(ends)}
    pumps = [(pipe, place[pipe]) for pipe in design.pipes if pipe in place]
    return FeedbackVerification(
        breaches=tuple(sorted(breaches, key=lambda breach: -breach.excess)),
        worst_excess=max([0.0, *(-m for each in compliance for m in each.margins if m)]),
        profile=judge.profile(settled),
        compliance=compliance,
        sample=sample,
        pump_ranges={pipe: (float(judge.least[p]), float(judge.most[p])) for pipe, p in pumps},
        pump_volumes={pipe: float(settled.pumped[0, p, 2]) for pipe, p in pumps},
    )


class _Cycles(NamedTuple):
    """Judged cycles."""

    excess: Floats  # [cycle, limit] -inf where it is not judged
    worst: Floats  # [cycle, limit, 1 + stream]
    peak: Floats  # [cycle, tank]
    spill: Floats  # [cycle, tank]


class _Judge:
    def __init__(self, sim: Simulator, arrays: Packed) -> None:
        self.sim, self.arrays, self.net = sim, arrays, sim.network(*arrays)
        self.size = arrays.settings.size[0]
        self.least, self.most = np.full(len(arrays.links), np.inf), np.zeros(len(arrays.links))
        self.response = np.abs(arrays.settings.per_volume).sum(axis=2).max(initial=0.0)
        if self.response * sim.case.cycle > MAX_RESPONSE:
            raise InputError(
                f"per_volume: gains of {self.response:g} m3/h for each m3 are above the limit of "
                f"{MAX_RESPONSE / sim.case.cycle:.4g} that can be simulated; lower them"
            )
        # The limited pollutants are enough for the verdict, but a profile shows them all.
        self.tracer = Simulator(sim.scenario, sim.scenario.pollutants)
        self.traced = self.tracer.network(*arrays)

    def step(self, fineness: float) -> float:
        return min(self.sim.step(fineness), 1 / fineness / max(self.response, 1e-300))

    def cycles(self, out: Outcome, sim: Simulator) -> _Cycles:
        self.least = np.minimum(self.least, out.pumped[..., 0].min(axis=0))
        self.most = np.maximum(self.most, out.pumped[..., 1].max(axis=0))
        excess = np.full(out.worst.shape[:2], -np.inf)
        for index, limit in enumerate(sim.case.limits):
            judged = ~np.isnan(out.worst[:, index, 0])
            excess[judged, index] = limit.excess(out.worst[judged, index, 1:])
        spill = out.spill[..., 0] * (out.spill[..., 0] > SPILL * sim.case.volume)
        return _Cycles(excess, out.worst, out.peak[..., 0].copy(), spill)

    def nominal(self, deadline: float) -> tuple[list[Breach], tuple[Compliance, ...], Outcome]:
        """Every cycle counts from the end of the warm-up until the cycles repeat."""
        sim, net, step = self.tracer, self.traced, self.step(NOMINAL_FINENESS)
        scale = np.column_stack([self.size, np.tile(sim.case.resolution, (len(self.size), 1))])
        runs, breaches = [], []
        for chain, start in ((Chain(1, 0), "full"), (Chain(0, 0), "empty")):
            table, work = chain.warmed_up(sim, net, self.size, Variation(), 0, step)
            for cycles in itertools.count(WARM_UP + 1):
                before = work.state[..., 0].copy()
                runs.append(self.cycles(sim.run(net, table, work, range(1), step, True), sim))
                moving = np.abs(work.state[..., 0] - before) > SETTLED * scale + 1e-12
                late = cycles > 2 * WARM_UP and time.monotonic() > deadline
                if not moving.any() or cycles == MOST_SETTLING or late:
                    break
            if moving.any():
                name = sim.plant.tanks[moving.any(axis=1).argmax()]
                message = f"{name} has not settled {cycles:,} cycles after starting {start}"
                breaches.append(Breach("balance", name, message, 1.0))
            # Much shorter steps find the spikes of a tank that all but empties.
            runs.append(self.cycles(sim.run(net, table, work, range(1), step / 16, True), sim))
        settled = sim.run(net, table, work, range(1), step / 2, trace=True)
        seen, case = _Cycles(*map(np.concatenate, zip(*runs, strict=True))), sim.case
        compliance = tuple(
            self.compliance(limit, seen.excess[:, index], seen.worst[:, index, 0], settled.trace)
            for index, limit in enumerate(case.limits)
        )
        found = (breach_of(case, *pair) for pair in zip(case.limits, compliance, strict=True))
        return (
            [*breaches, *filter(None, found), *self.overflows(seen)],
            compliance,
            settled,
        )

    def compliance(self, limit: Limit, excess: Floats, times: Floats, trace: Floats) -> Compliance:
        """From the excess and its time in each judged cycle, and the trace of the settled one."""
        excess, times = excess[[excess.argmax()]], np.nan_to_num(times[[excess.argmax()]])
        if limit.period:
            sink = trace[:, len(self.size) + limit.sink]
            totals = limit.quantity.totals(
                np.append(0, sink[:, 0].cumsum()), sink[:, :1] * sink[:, 2:]
            )
            days = np.nan_to_num(limit.excess(totals), nan=-np.inf)
            days[totals[:, 0] < self.sim.rows.no_flow * limit.kind.ratio] = -np.inf
            days[round(times[0] / limit.period) - 1] = excess[0]
            excess, times = days, limit.period * np.arange(len(days), dtype=np.float64)
        margins = [None if np.isinf(over) else -over for over in excess.tolist()]
        values = [
            None if m is None else limit.value - limit.sign * m * limit.scale for m in margins
        ]
        return Compliance(
            limit.path, limit.value, tuple(values), tuple(margins), tuple(times.tolist())
        )

    def overflows(self, seen: _Cycles) -> Iterator[Breach]:
        plant = self.sim.plant
        for t in np.flatnonzero(seen.spill.any(axis=0)):
            name, size, spill = plant.tanks[t], float(self.size[t]), float(seen.spill[:, t].max())
            message = f"{name} overflows: it spills {spill:.4g} m3 a cycle at a size of {size:g}"
            yield Breach("volume", name, message, spill / (size or 1.0), size + spill, size)

    def sample(self, request: _Request, deadline: float) -> CycleSample:
        sim, net, step = self.sim, self.net, self.step(SAMPLE_FINENESS)
        variation, seed = request.variation, request.seed
        chains = chains_of(request.cycles or usual_cycles(sim, variation.reliability, step), FRESH)
        runs: list[_Cycles] = []
        for chain in chains:
            if len(runs) > 1 and time.monotonic() > deadline:
                break
            table, work = chain.warmed_up(sim, net, self.size, variation, seed, step)
            runs.append(self.cycles(sim.run(net, table, work, chain.judged, step, True), sim))
        seen = _Cycles(*map(np.concatenate, zip(*runs, strict=True)))
        ends = np.cumsum([len(run.peak) for run in runs])
        good = ~np.any(np.hstack([seen.excess > TOLERANCE, seen.spill > 0]), axis=1)
        stored = seen.peak.sum(axis=1)
        # With hardly a bad cycle to go by, the fullest ones show how neighbours hang together.
        fullest = stored > np.quantile(stored, max(variation.reliability, 0.5)) * (1 + SETTLED)
        least = dependence(np.split(fullest, ends[:-1])) if (~good).sum() < FEWEST_CHAINS else 1.0

        def profile_of(cycle: np.intp) -> Profile:
            number = int(np.searchsorted(ends, cycle, side="right"))
            chain, tracer = chains[number], self.tracer
            at = chain.judged.stop - int(ends[number] - cycle)
            table, work = chain.warmed_up(tracer, self.traced, self.size, variation, seed, step)
            tracer.run(self.traced, table, work, range(WARM_UP, at), step)
            one = range(at, at + 1)
            return self.profile(tracer.run(self.traced, table, work, one, step / 4, trace=True))

        ranked = np.lexsort((stored, good))[-int(good.sum()) :]
        harm = np.hstack([seen.excess, seen.spill / self.size.clip(1e-300)]).max(axis=1, initial=0)
        return CycleSample(
            variation=variation,
            seed=seed,
            cycles=len(good),
            good=int(good.sum()),
            interval=share_interval(np.split(good, ends[:-1]), least),
            failures=tuple(sorted(self.failures(seen), key=lambda failure: -failure.cycles)),
            spills=tuple(
                Spill(name, len(spilt), float(np.median(spilt)), float(spilt.max()))
                for name, column in zip(sim.plant.tanks, seen.spill.T, strict=True)
                if len(spilt := column[column > 0])
            ),
            typical=profile_of(ranked[len(ranked) // 2]),
            worst=profile_of(np.lexsort((stored, harm * ~good))[-1]),
        )

    def failures(self, seen: _Cycles) -> Iterator[Failure]:
        for index, limit in enumerate(self.sim.case.limits):
            excess = seen.excess[:, index]
            if len(bad := excess[excess > TOLERANCE]):
                yield Failure(
                    path=limit.path,
                    sink=self.sim.plant.sinks[limit.sink],
                    limit=str(limit),
                    cycles=len(bad),
                    median_excess=float(np.median(bad)),
                    worst_excess=float(bad.max()),
                    worst_value=float(limit.measure(seen.worst[excess.argmax(), index, 1:])),
                )

    def profile(self, out: Outcome) -> Profile:
        plant, case, tanks = self.tracer.plant, self.tracer.case, sorted(self.arrays.tanks)
        lengths, streams = out.trace[:, -1, 0], out.trace[..., 2:]
        times = np.cumsum(lengths) - lengths / 2
        times[[0, -1]] = 0.0, case.cycle
        received = streams[:, len(plant.tanks) :]
        flow = received[..., 0]
        flowing = np.where(flow > self.tracer.rows.no_flow, flow, np.nan)
        return Profile(
            time=times,
            tanks=tuple(plant.tanks[t] for t in tanks),
            sinks=plant.sinks,
            pollutants=case.qualities,
            tank_volume=streams[:, tanks, 0],
            tank_quality=case.with_ph(streams[:, tanks, 1:]),
            sink_flow=flow.copy(),
            sink_quality=case.with_ph(received[..., 1:] / flowing[..., None]),
        )
