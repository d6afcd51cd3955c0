"""The race: layouts are tuned, measured on fresh cycles and thinned out, round after round."""

import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

from casequal.control.layout import Layout, Space
from casequal.control.samples import Sample, Samples
from casequal.control.tuning import Tuner


class Round(NamedTuple):
    """In each pass, each entrant is tuned on a few new cycles, and then measured on more."""

    places: int
    of_a_kind: int  # places, at most, for one template on one choice of tanks and of dosing
    steps: float  # of the simulator, for each number that an entrant tunes, at an effort of 1
    passes: int
    segments: int  # to tune on
    cycles: int  # to measure on
    restarts: int = 0  # how many of the best are entered once more, with other draws


FIRST = Round(3, 1, 25e3, 1, 800, 100)  # for the layouts with one tank, whose loops the others copy
ROUNDS = (
    Round(1000, 1000, 0, 1, 800, 0),
    Round(12, 2, 12e3, 1, 1000, 100),
    Round(3, 2, 45e3, 3, 1500, 200, restarts=1),
    Round(2, 2, 90e3, 2, 3000, 800),
)
LAST = Round(1, 1, 80e3, 1, 7000, 10**9)  # for the winner, until it holds on the largest sample
MOST_LAST_ROUNDS = 4
LEAST_EFFORT, LEAST_LAST_EFFORT = 0.01, 0.3  # the last rounds must make the winner hold
CLOSE = 0.003  # of merit, between what the last round was tuned to and what was measured
BEHIND = 1.0, 0.2, 0.08  # merit by which an entrant may trail, as each round begins


class Race:
    """Nothing here depends on the clock, or on how many threads there are, unless it is late."""

    def __init__(
        self,
        space: Space,
        seed: int,
        effort: float,
        threads: Executor,
        tell: Callable[[str], None],
    ) -> None:
        self.space, self.seed, self.effort = space, seed, effort
        self.samples, self.threads, self.tell = Samples(space.sim, seed), threads, tell
        self.deadline, self.cut_short = 0.0, False  # the first on the clock of time.monotonic()
        self.entered: list[Tuner] = []
        self.sample: Sample  # the latest that was tuned on
        self._like: dict[str, float] = {}

    @property
    def is_late(self) -> bool:
        self.cut_short |= time.monotonic() > self.deadline
        return time.monotonic() > self.deadline

    @property
    def tuned(self) -> list[Tuner]:
        """The entrants that have been run at all."""
        return [tuner for tuner in self.entered if tuner.is_tuned]

    def ranked(self, layouts: list[Layout], to_beat: float) -> list[Tuner]:
        """Return the entrants of the last round, the best first, if they come near a merit."""
        field = [
            Tuner(self.space, layout, self.samples, [self.seed, number])
            for number, layout in enumerate(layouts, len(self.entered))
        ]
        plain = [it for it in field if it.layout.template == "one tank"]
        if plain and not self._like:
            self._like = self._round(FIRST, plain)[0].main_loop()
        for number, (round_, behind) in enumerate(zip(ROUNDS, (None, *BEHIND), strict=False)):
            if behind is not None:
                field = _thinned(field, round_, to_beat, behind)
            if not field or (number and self.is_late):
                break
            again = [it.restarted(number) for it in field[: round_.restarts] if len(it.values)]
            self.entered += again if number else field
            field = self._round(round_, field + again)
        return field

    def _round(self, round_: Round, field: list[Tuner]) -> list[Tuner]:
        samples = [self.samples.to_tune_on(round_.segments) for _ in range(round_.passes)]
        timeline = self.samples.to_measure_on(round_.cycles) if round_.cycles else None
        steps = max(self.effort, LEAST_EFFORT) * round_.steps / round_.passes

        def enter(tuner: Tuner) -> Tuner:
            passed = []
            for sample in samples:
                tuner.tune(sample, steps, self.deadline, self._like)
                if not round_.cycles or self.is_late:
                    break
                passed.append(tuner.measure(timeline).snapshot())
            return tuner.go_back_to(min(passed, key=lambda it: it.rank, default=tuner))

        done = []
        for tuner in self.threads.map(enter, field):
            done.append(tuner)
            self.tell("")
        done.sort(key=lambda tuner: tuner.rank)
        for tuner in done[:8]:
            self.tell(f"{len(field)} entrants: {described(tuner)}")
        return done

    def finish(self, winner: Tuner) -> Tuner:
        """Return the winner sized on the largest sample, and adjusted until it holds there."""
        timeline, tuner = self.samples.to_measure_on(LAST.cycles), winner
        tuner.spread = self.threads.map
        tried = [tuner.measure(timeline).snapshot()]
        self.sample = self.samples.to_tune_on(LAST.segments)
        for _ in range(MOST_LAST_ROUNDS):
            self.tell(f"sized: {described(tuner)}")
            steps = max(self.effort, LEAST_LAST_EFFORT) * LAST.steps
            hoped = tuner.tune(self.sample, steps, self.deadline, {}).best.merit
            if self.is_late or (tried[-1].holds and hoped > tried[-1].best.merit - CLOSE):
                break
            tried.append(tuner.measure(timeline).snapshot())
            if tuner.holds and tuner.best.merit < hoped + CLOSE:
                break
        return min(tried, key=lambda it: (not it.holds, it.best.merit))


def _thinned(ranked: list[Tuner], round_: Round, to_beat: float, behind: float) -> list[Tuner]:
    """Return those that go on to a round.

    A doubtful entrant may never hold, so it neither sets the pace nor takes another's place.
    """
    pace = min([to_beat, *(it.rank for it in ranked if not it.is_doubtful)])
    places = {False: round_.places, True: max(1, round_.places // 3)}  # by whether it is doubtful
    seen, kept = Counter[tuple](), []
    for tuner in ranked:
        kind = tuner.layout.template, tuner.layout.order, tuner.layout.dosed
        seen[kind] += 1
        if seen[kind] <= round_.of_a_kind and tuner.rank <= pace + behind:
            places[tuner.is_doubtful] -= 1
            if places[tuner.is_doubtful] >= 0:
                kept.append(tuner)
    return kept


def described(tuner: Tuner) -> str:
    """Return a line for the log."""
    layout, names = tuner.layout, tuner.loops.space.plant.targets
    tanks = ", ".join(names[tank] for tank in layout.order)
    dosing = ", dosed" if layout.dosed else ""
    failing = "" if tuner.holds else f", violation {tuner.best.violation:.2g}"
    return f"{tuner.best.cost:.5g} for {layout.template} ({tanks}){dosing}{failing}"
