"""The cycles on which a search compares and sizes its designs. None is used to verify one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from casequal.control.scoring import Sample
from casequal.control.tuning import Tuner, Workshop
from casequal.control.varying import CHAINS, segments_a_cycle, usual_cycles
from casequal.core.arrays import Floats
from casequal.simulate.intervals import dependence_near_failure
from casequal.simulate.records import Timeline
from casequal.simulate.simulator import Simulator

RACE, LARGE = 1600, 1_200_000  # segments, in the cycles of a race and of a large sample
FEWEST, MOST = 24, 64  # cycles in a race
LEAD_IN = 3  # varying cycles that are not judged
ENOUGH_FAILING = 400  # cycles of a large sample
FAILING_A_NUMBER = 9  # among its hardest cycles, for each number that is tuned on them
SAFETY = 2e-3  # share of a limit's room, for the error of the fast simulator
STREAM = 0  # of the draws. They are the same for every seed, and so is the search.


class Samples:
    def __init__(self, sim: Simulator) -> None:
        self.sim, self.variation = sim, sim.scenario.variation.for_cycle(sim.case.cycle)
        self.failing, self.segments = 1 - self.variation.reliability, segments_a_cycle(sim)
        self.few = int(np.clip(RACE // self.segments, FEWEST, MOST))

    @cached_property
    def for_races(self) -> Sample:
        if not self.variation.varies:
            return Sample(nominal_segments=2 * RACE, fineness=1.0)
        timeline = self.sim.varying(self.variation, LEAD_IN + self.few, 0, STREAM)
        return self._whole(Sample(RACE // 4, 0.6, may_fail=self.failing * self.few / 2), timeline)

    @cached_property
    def _long_timeline(self) -> Timeline:
        cycles = int(min(ENOUGH_FAILING / self.failing, LARGE / self.segments))
        return self.sim.varying(self.variation, LEAD_IN + max(cycles, self.few), 0, STREAM)

    def _whole(self, sample: Sample, timeline: Timeline) -> Sample:
        cycles = np.arange(len(timeline.first_segment) - 1)
        return replace(
            sample, timeline=timeline, cycles=cycles, judged=cycles >= LEAD_IN, plain=len(cycles)
        )

    def large(self, caution: int, strain: Floats | None = None) -> Sample:
        """What a design must pass, to be verified as a rule. Each `caution` asks for more.

        `strain` is that of a like design in it, which shows how the failures hang together.
        """
        sample = Sample(3 * RACE, 5.0, safety=SAFETY * 3**caution, start_up=True)
        if not self.variation.varies:
            return sample
        sample = self._whole(
            replace(sample, fineness=1.0, nominal_segments=RACE), self._long_timeline
        )
        cycles, dependence = sample.plain - LEAD_IN, 1.0
        if strain is not None and strain.size:
            ends = np.arange(1, CHAINS) * cycles // CHAINS
            dependence = dependence_near_failure(strain, self.failing, ends)
        # The interval must fit within the reliability, and both samples err by chance.
        here, there = (
            dependence / (self.failing * n)
            for n in (cycles, usual_cycles(self.sim, 1 - self.failing))
        )
        spare = 2.4 * there**0.5 + 1.2 * (here + there) ** 0.5
        return replace(sample, may_fail=self.failing * cycles * 0.7**caution / (1 + spare))

    def for_races_like(self, tuner: Tuner, workshop: Workshop) -> Sample:
        """A few cycles cannot show a rare failure, unless they are picked for being hard."""
        if not (self.variation.varies and tuner.holds):
            return self.for_races
        like = Tuner(tuner.loops.space, tuner.layout, large := self.large(0)).tune(0, workshop)
        return self.hardest(replace(self.for_races, may_fail=large.may_fail), like, 0)

    def hardest(self, sample: Sample, like: Tuner, steps: int) -> Sample:
        """The cycles that may fail, in as much of the large sample as so many time steps allow.

        They are those that strain a `like` design, which has been run through all of it. The
        rest is as in the given sample, whose `may_fail` is for all of it too.
        """
        large, strain = like.score.sample, like.strain
        if not strain.size:
            return sample
        lag = float(like.settings.settling[0]) / self.sim.case.cycle
        lead = int(np.clip(np.ceil(lag), 2, len(strain))) + self.sim.lead
        count = int(
            len(strain) * min(FAILING_A_NUMBER * (len(like.values) or 1) / sample.may_fail, 1)
        )
        plain = min(self.few // 3, count)
        affordable = LEAD_IN + max(steps // len(like.trace()), 2 * self.few)
        while True:
            may_fail = sample.may_fail * count / len(strain)
            nearest = min((1.5 * may_fail + 1.5) / count, 1.0)
            hard = strain[:count] > np.quantile(strain[:count], 1 - nearest, axis=0) + 1e-9
            needed = np.append(np.ones(LEAD_IN + plain, bool), hard[plain:].any(axis=1))
            # Each hard cycle brings those that lead up to it. One that follows enough is judged.
            cycles = np.flatnonzero(np.convolve(needed, np.ones(lead + 1))[lead:])
            if len(cycles) <= affordable:
                break
            count = int(0.8 * count)
        begins = np.maximum.accumulate(np.where(np.diff(cycles, prepend=0) > 1, cycles, -lead))
        return replace(
            sample,
            timeline=large.timeline,
            cycles=cycles,
            judged=(cycles >= LEAD_IN) & (cycles - begins >= lead),
            plain=LEAD_IN + plain,
            may_fail=may_fail,
        )
