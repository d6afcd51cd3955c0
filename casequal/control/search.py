"""The search for an in-line or a feedback design: layouts race, and the winners are verified."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casequal.control.design import FeedbackDesign, Operation
from casequal.control.evidence import FeedbackVerification
from casequal.control.finishing import HOPELESS, as_built, polished
from casequal.control.layout import Layout, Space
from casequal.control.loops import Loops
from casequal.control.moves import Moves
from casequal.control.result import FeedbackResult
from casequal.control.samples import Samples
from casequal.control.scoring import Sample
from casequal.control.tuning import Tuner, Workshop, race
from casequal.control.varying import check_affordable, usual_cycles
from casequal.control.verification import verify_feedback
from casequal.control.worst_events import owed_to_worst_days
from casequal.core.errors import InputError
from casequal.parallel.cores import usable_cores
from casequal.results.options import Options
from casequal.results.progress import Progress
from casequal.results.result import Status, Stop
from casequal.scenario.sampling import check_drawable
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import is_log
from casequal.simulate.simulator import JUDGE, Simulator

STAGES = {"inline": "sizing the in-line plant", "feedback": "trying further loops"}
# Heats, as (layouts, generations): of the starts, of each move's layouts, and of their winners.
OPENING = (4, 8), (2, 15)
QUALIFYING = {"inline": ((12, 3), (2, 6)), "feedback": ((24, 3), (8, 8), (3, 14))}
FINALS = {"inline": ((4, 12), (2, 30)), "feedback": ((8, 25), (5, 35), (3, 70))}
GAIN = 0.01  # share of the cost that is worth a further round
FINALISTS = 3
MOST_CAUTION = 4  # times that a design is made safer after failing its verification
RACING, POLISHING = 0.45, 0.65  # shares of the time that is left
MOST_VARYING_BATCHES = 1000
SLOW_LOADING = 5.0  # s


class Finished(NamedTuple):
    design: FeedbackDesign
    verification: FeedbackVerification
    tuner: Tuner

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.verification.holds, self.tuner.merit


def solve_in_stages(
    scenario: Scenario,
    options: Options,
    deadline: float,
    progress: Callable[[Progress], None] | None,
    operation: Operation,
) -> dict[Operation, FeedbackResult]:
    """The cheapest design found in line and, if that is the `operation`, with feedback."""
    check_drawable(scenario, scenario.variation, 1)
    batches = sum(len(source.batches) for source in scenario.sources.values())
    if scenario.variation.varies and batches > MOST_VARYING_BATCHES:
        raise InputError(
            f"{scenario.name}: variation: {batches:,} batches are above the limit of "
            f"{MOST_VARYING_BATCHES:,} that may vary; if they are a log, which varies by itself, "
            "remove [variation], and otherwise describe a shorter cycle"
        )
    search = _Search(scenario, options, deadline, progress)
    results: dict[Operation, FeedbackResult] = {}
    try:
        for stage in search.conduct(operation):
            stop = Stop.TIME_LIMIT if search.workshop.cut_short else Stop.SEARCH
            results[stage] = search.result(stage, stop)
    except KeyboardInterrupt:
        results[operation] = search.result(operation, Stop.INTERRUPT)
    finally:
        search.workshop.until = -np.inf
        search.workshop.threads.shutdown(wait=False, cancel_futures=True)
    return results


class _Search:
    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        deadline: float,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.began, self.deadline = time.monotonic(), deadline
        self.scenario, self.options, self.progress = scenario, options, progress
        sim = Simulator(scenario)
        self.space, self.samples = Space(sim), Samples(sim)
        if scenario.variation.varies:
            check_affordable(sim, usual_cycles(sim, self.samples.variation.reliability))
        self.workshop = Workshop(ThreadPoolExecutor(options.workers or usable_cores()), deadline)
        self.raced: set[Layout] = set()
        self.leaders: list[Tuner] = []  # the best of each stage, whether it holds or not
        self.finished: list[Finished] = []
        self.lines: list[str] = []
        self.worst_days: tuple[Finished | None, list[str]] = None, []  # a design, and notes on it
        self.compiling = 0.0  # s
        self.timings: dict[str, float] = {}

    def conduct(self, operation: Operation) -> Iterator[Operation]:
        """Yields the name of each stage that is done."""
        self.tell("loading the simulator")
        self.compile()
        self.allow(RACING / (1 if operation == "inline" else 2))
        self.finish("inline", self.explore("inline", self.opening("inline", [])))
        if self.best and self.best.verification.holds and is_log(self.scenario):
            self.allow(POLISHING / (1 if operation == "inline" else 2))
            self.worst_days = self.best, list(owed_to_worst_days(self.best.tuner, self.workshop))
        yield "inline"
        if operation == "feedback":
            self.allow(RACING)
            parents = [self.best.tuner] if self.best else self.leaders[:1]
            self.finish(operation, self.explore(operation, self.opening(operation, parents)))
            yield operation

    def compile(self) -> None:
        """Load both integrators at once, so that no stage pays for that out of its time."""
        space, sim = self.space, self.space.sim
        direct = Loops(space, Layout(((len(sim.plant.tanks),),) * len(space.source)))
        settings = direct.settings(np.zeros((1, 0)), np.zeros(0))
        (policy,), start = direct.policies(settings), direct.state(settings, 0)
        for fineness in (1.0, JUDGE):
            sim.run(policy, sim.nominal, start, np.zeros(0, np.intp), fineness)
        self.compiling = time.monotonic() - self.began

    def allow(self, share: float) -> None:
        """Give the next stage this share of the time that is left."""
        self.workshop.until = share * self.deadline + (1 - share) * time.monotonic()

    def opening(self, operation: Operation, parents: list[Tuner]) -> list[Tuner]:
        """These, and the best of the plainest layouts that have not yet raced."""
        self.tell(STAGES[operation])
        starts = Moves(self.space, operation == "inline").starts()
        first = self.entrants([it for it in starts if it not in self.raced], self.samples.for_races)
        ranked = parents + race(first, [(len(first), 4), *OPENING], self.workshop)
        return sorted(ranked, key=lambda it: it.violation)

    def explore(self, operation: Operation, parents: list[Tuner]) -> list[Tuner]:
        """Race the neighbours of the best layouts until `effort` of them gain nothing."""
        if not parents:
            return []
        moves, workshop = Moves(self.space, operation == "inline"), self.workshop
        qualifying, finals = QUALIFYING[operation], FINALS[operation]
        sample = self.samples.for_races_like(parents[0], workshop)
        layouts = list(dict.fromkeys(parent.layout for parent in parents))
        ranked, idle = race(self.entrants(layouts, sample), OPENING, workshop), 0
        tried: set[Layout] = set()
        while idle < self.options.effort and not workshop.is_late:
            if not (parent := next((it for it in ranked if it.layout not in tried), None)):
                break
            tried.add(layout := parent.layout)
            self.log(f"{operation}: {self.describe(parent)}")
            winners = self.entrants([layout], sample)
            to_beat = ranked[0].merit if ranked[0].holds else np.inf
            for name, neighbours in moves.neighbours(layout).items():
                fresh = [it for it in neighbours if it not in self.raced][: qualifying[0][0]]
                winners += (
                    best := race(self.entrants(fresh, sample), qualifying, workshop, to_beat)
                )
                if best:
                    self.log(f"  {name}, best of {len(fresh)}: {self.describe(best[0])}")
                self.tell(STAGES[operation])
            winners = race(sorted(winners, key=lambda it: it.rank), finals, workshop, to_beat)
            ranked = sorted(ranked + winners, key=lambda it: it.rank)
            violation, merit = next(it.rank for it in ranked if it.layout in tried)
            idle = 0 if ranked[0].rank < (violation * (1 - GAIN), merit - GAIN) else idle + 1
        return ranked

    def entrants(self, layouts: list[Layout], sample: Sample) -> list[Tuner]:
        self.raced.update(layouts)
        return [Tuner(self.space, layout, sample) for layout in layouts]

    def finish(self, operation: Operation, ranked: list[Tuner]) -> None:
        """Polish and verify the best layouts, while they might beat the best design so far."""
        self.leaders += ranked[:1]
        done = {each.tuner.layout for each in self.finished if each.verification.holds}
        # One with as many pumps as a better one would only come to the same end.
        by_pumps = {len(it.layout.loops): it for it in reversed(ranked) if it.violation < HOPELESS}
        for finalist in sorted(by_pumps.values(), key=lambda it: it.rank)[:FINALISTS]:
            if finalist.layout not in done and self.would_gain(finalist.merit + GAIN):
                self.certify(finalist.layout, operation)

    def would_gain(self, merit: float) -> bool:
        return self.best is None or (False, merit) < self.best.rank

    def certify(self, layout: Layout, operation: Operation) -> None:
        """Polish and verify it, with more caution each time that it fails."""
        for caution in range(MOST_CAUTION + 1):
            self.tell("polishing and verifying")
            self.allow(POLISHING / (1 if operation == self.options.operation else 2))
            if self.workshop.is_late:
                return
            tuner = polished(self.space, self.samples, layout, caution, self.workshop)
            self.log(f"polished: {self.describe(tuner)}")
            self.leaders.append(tuner)
            if not (tuner.holds and self.would_gain(tuner.merit)) or self.verify(tuner, operation):
                return
            layout = tuner.layout

    def verify(self, tuner: Tuner, operation: Operation) -> bool:
        design, options = as_built(tuner, operation, self.workshop), self.options
        attempt = len(self.finished) + 1
        verdict = verify_feedback(
            self.scenario,
            design,
            seed=options.seed,
            deadline=self.deadline,
            attempt=attempt,
            workers=options.workers,
        )
        design = replace(design, cost=verdict.costs.total if verdict.costs else float(tuner.cost))
        self.finished.append(Finished(design, verdict, tuner))
        self.log(f"cost {design.cost:.6g}: {_fault(verdict) or verdict.sample or 'holds'}")
        if verdict.holds:
            self.timings.setdefault("first_verified", time.monotonic() - self.began)
        self.workshop.cut_short |= time.monotonic() > self.deadline
        self.tell("polishing and verifying")
        return verdict.holds

    @property
    def best(self) -> Finished | None:
        return min(self.finished, key=lambda each: each.rank, default=None)

    def tell(self, stage: str) -> None:
        if self.progress is not None:
            best, seconds = self.best, time.monotonic() - self.began
            cost, holds = (best.design.cost, best.verification.holds) if best else (None, False)
            self.progress(Progress(seconds, stage, len(self.raced), cost, holds))

    def describe(self, tuner: Tuner) -> str:
        layout, names = tuner.layout, self.space.plant.targets
        pumps = ", ".join(f"{names[it.origin]} -> {names[it.target]}" for it in layout.loops)
        pipes = self.space.hardware(layout)[0].sum()
        failing = "" if tuner.holds else ", breaking a limit"
        return f"{tuner.cost:.5g} for {pipes} pipes ({pumps or 'no pump'}){failing}"

    def log(self, text: str) -> None:
        self.lines.append(f"[{time.monotonic() - self.began:7.2f} s] {text}")

    def explanation(self, operation: Operation, stop: Stop) -> Iterator[str]:
        if (best := self.best) and best.verification.holds:
            if not (best.verification.sample or is_log(self.scenario)):
                yield "The design is for identical cycles. Say how batches vary in [variation]."
            yield from self.worst_days[1] if self.worst_days[0] is best else ()
            plain = len(best.design.sizes) == 1 and best.design.operation == "inline"
            if plain and operation == "feedback" and stop == Stop.SEARCH:
                yield (
                    f"One tank in line is best: in none of the {len(self.raced)} layouts tried "
                    "did a further tank, pump or valve pay for itself."
                )
        elif stop == Stop.TIME_LIMIT:
            yield "The time ran out before a design was verified; raise the time limit."
            if self.compiling > SLOW_LOADING:
                yield f"{self.compiling:.0f} s went into compiling, which only a first run does."
        elif best:
            yield f"The best design found did not pass: {_fault(best.verification)}."
        elif self.leaders:
            yield from _nothing_holds(min(self.leaders, key=lambda tuner: tuner.rank))
        elif stop == Stop.SEARCH:
            plainly = ", with one outlet for each source and tank" * (operation == "inline")
            yield f"No network was found that keeps the rules on pipes and branches{plainly}."

    def result(self, operation: Operation, stop: Stop) -> FeedbackResult:
        result = FeedbackResult(
            Status.NOT_FOUND,
            operation,
            self.scenario,
            self.options.model_copy(update={"operation": operation}),
            notes=tuple(self.explanation(operation, stop)),
            stopped_by=stop,
            timings=self.timings | {"total": time.monotonic() - self.began},
            log="\n".join(self.lines),
            statistics={"layouts": len(self.raced), "simulations": self.workshop.runs},
        )
        if not (best := self.best):
            return result
        verified = (
            it for it in sorted(self.finished, key=lambda it: it.rank) if it.verification.holds
        )
        return replace(
            result,
            status=Status.VERIFIED if best.verification.holds else Status.UNVERIFIED,
            design=replace(best.design, operation=operation),
            verification=best.verification,
            baseline=next((it.design for it in verified if it.design.operation != operation), None),
        )


def _fault(verdict: FeedbackVerification) -> str:
    return "" if verdict.holds else str(verdict.breaches[0] if verdict.breaches else verdict.sample)


def _nothing_holds(nearest: Tuner) -> Iterator[str]:
    sim, tanks = nearest.score.sim, nearest.loops.tanks
    faults = [f"{sim.case.name_of(limit)}'s {limit} is broken" for limit in sim.limits]
    faults += ["a pipe passes pipes.max_flow"]
    faults += [f"{sim.plant.tanks[tank]} overflows" for tank in tanks]
    broken = [fault for fault, how_far in zip(faults, nearest.faults, strict=False) if how_far > 0]
    why = f" In the nearest, {', and '.join(broken[:3])}." if broken else ""
    yield f"No design was found that holds, which proves nothing.{why}"
    for limit, how_far in zip(sim.limits, nearest.faults, strict=False):
        if how_far > 0 and limit.quantity.chemistry and not limit.in_tank:
            if not sim.plant.may_dose[limit.sink]:
                yield f"Dosing may hold the pH: add sinks.{sim.case.name_of(limit)}.neutralization."
            return
