"""Tuning a layout's loops by CMA-ES, and racing layouts against each other."""

import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from casequal.control.layout import Layout, Space
from casequal.control.loops import Loops, Settings
from casequal.control.scoring import Sample, Scorer, Scores
from casequal.core.arrays import Floats

STEP = 0.25  # the first, in a layout's numbers
PROMISE = 0.7  # merit that one may hope to gain on a layout's first numbers
FAILING = 0.25  # merit by which numbers that fail must be better, to be kept as the best
NEW = 12  # generations
CONVERGED = 5e-4  # of merit: the most gained in the last generations, and the spread of the last


@dataclass
class Workshop:
    """Threads, and the `time.monotonic()` at which they stop tuning."""

    threads: ThreadPoolExecutor
    until: float
    cut_short: bool = False
    runs: int = 0  # of candidates

    @property
    def is_late(self) -> bool:
        self.cut_short |= (late := time.monotonic() > self.until)
        return late


class Tuner:
    """One layout, with the best numbers found for it."""

    def __init__(
        self, space: Space, layout: Layout, sample: Sample, step: float = STEP, spread: Any = map
    ) -> None:
        self.loops, self.score = Loops(space, layout), Scorer(space, layout, sample, spread)
        self.values, self.step, self.strategy = self.loops.values, step, None
        self.headroom = np.array([layout.values.get(("headroom", t), 0.0) for t in layout.tanks])
        self.merit = self.cost = self.violation = np.inf
        self.size = 0 * self.headroom
        self.strain, self.faults = np.zeros((0, 0)), np.zeros(0)
        self.history: list[float] = []
        self.converged = not len(self.values)

    @property
    def holds(self) -> bool:
        return bool(self.violation <= 0)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. One that is still new may yet come to hold."""
        new = 1 < len(self.history) <= NEW and not self.converged
        return 0.0 if new else self.violation, self.merit

    @property
    def promise(self) -> float:
        """How much merit further tuning might still gain."""
        return PROMISE / len(self.history) ** 0.5 if self.history else np.inf

    @property
    def settings(self) -> Settings:
        return self.loops.settings(self.values[None], self.headroom)

    @property
    def layout(self) -> Layout:
        """With its best numbers."""
        layout = self.loops.layout_at(self.values) or self.loops.layout
        tanks = zip(self.loops.tanks, self.headroom.tolist(), strict=True)
        return layout.starting_at({("headroom", tank): m3 for tank, m3 in tanks})

    def trace(self) -> Floats:
        """The second nominal cycle of the best candidate, at each time step."""
        sim, (policy,), once = (
            self.score.sim,
            self.loops.policies(self.settings),
            np.zeros(1, np.intp),
        )
        start = sim.run(policy, sim.nominal, self.loops.state(self.settings, 0), once, 1.0, False)[
            1
        ]
        return sim.run(policy, sim.nominal, start, once, 2.0, points=1)[0].trace

    def tune(self, generations: int, workshop: Workshop) -> "Tuner":
        if not self.history:
            # A meter's error and a dead band go by the size, which the first run shows.
            for _ in range(
                1 + (not self.headroom.all() and bool(self.loops.meters or self.loops.turndown))
            ):
                self.merit = self.violation = np.inf
                self._try(self.values[None])
            self.history.append(self.merit)
        for _ in range(generations):
            if self.converged or workshop.is_late:
                break
            strategy = self.strategy = self.strategy or _cma()(self.values, self.step, seed=0)
            drawn = [strategy.ask() for _ in range(strategy.population_size)]
            merits = self._try(np.array(drawn)).merit.clip(max=1e9)
            strategy.tell(list(zip(drawn, merits, strict=True)))
            workshop.runs += len(drawn)
            self.history.append(self.merit)
            earlier = self.history[max(0, len(self.history) - 8 - len(self.values))]
            level = abs(np.median(merits) - self.merit) < 10 * CONVERGED
            self.converged = (level and earlier - self.merit < CONVERGED) or strategy.should_stop()
        return self

    def _try(self, values: Floats) -> Scores:
        settings = self.loops.settings(values, self.headroom)
        starts = [self.loops.state(settings, n) for n in range(len(values))]
        scores = self.score(self.loops.policies(settings), starts, settings.settling)
        scores.merit[:] += settings.handicap
        standing = scores.merit + FAILING * (scores.violation > 0)
        best = int(standing.argmin())
        if standing[best] < self.merit + FAILING * (not self.holds):
            self.merit, self.cost, self.violation = (float(it[best]) for it in scores[:3])
            self.size, self.strain, self.faults = (it[best] for it in scores[3:])
            self.values = values[best]
            reached = np.maximum(settings.level[best], self.loops.heel)
            self.headroom = (self.size * self.loops.usable - reached).clip(0)
        return scores


def race(
    entrants: Sequence[Tuner],
    heats: Sequence[tuple[int, int]],
    workshop: Workshop,
    to_beat: float = np.inf,
) -> list[Tuner]:
    """In each heat, so many of the best are tuned for so many generations more.

    One that is far from the merit `to_beat`, for the time that it has had, drops out.
    """
    ranked = list(entrants)
    for places, generations in heats:
        runners = [it for it in ranked[:places] if it.merit <= to_beat + it.promise]
        tuned = workshop.threads.map(
            Tuner.tune, runners, [generations] * places, [workshop] * places
        )
        ranked = sorted(tuned, key=lambda tuner: tuner.rank)
    return ranked


@cache
def _cma() -> Any:
    """The optimizer, without the optional statistics that take a second to import."""
    unused = {"scipy.stats"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(unused))  # type: ignore[arg-type]
    try:
        from cmaes import CMA
    finally:
        for name in unused:
            del sys.modules[name]
    return CMA
