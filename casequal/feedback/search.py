"""The search for an in-line or a feedback design: layouts race, and the winner is verified."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from casequal.feedback.design import Operation
from casequal.feedback.finishing import Finished, finish
from casequal.feedback.layout import Layout, Space
from casequal.feedback.moves import ALL_MOVES, TANK_MOVES, first_layout, neighbour
from casequal.feedback.result import FeedbackResult
from casequal.feedback.simulation import Simulator
from casequal.feedback.tuning import Effort, Trial, tune
from casequal.parallel.pool import OutOfTime, Pool, usable_cores, wait_for
from casequal.results.options import Options
from casequal.results.result import Status, Stop
from casequal.scenario.sampling import check_drawable
from casequal.scenario.schema import Scenario
from casequal.search.run import Progress

T = TypeVar("T")

# The heats of a race: how many layouts run in each, and how long.
HEATS = {
    "inline": ((6, Effort(30, 1)), (2, Effort(25, 3))),
    "feedback": (
        (12, Effort(70, 0)),
        (6, Effort(100, 1)),
        (4, Effort(150, 1)),
        (2, Effort(100, 3)),
    ),
}
PATIENCE = {"inline": 1, "feedback": 5}  # races without gain, at an effort of 1
GAIN = 0.003  # share of the cost
EXPLORING = 0.7  # share of the time for races; the rest is for finishing


def solve_feedback(
    scenario: Scenario,
    options: Options,
    deadline: float,
    progress: Callable[[Progress], None] | None = None,
    operation: Operation = "feedback",
) -> FeedbackResult:
    """The cheapest design found by the `time.monotonic()` deadline.

    Of the options, `seed`, `effort` and `workers` apply. Ctrl-C returns the best design so far,
    with `stopped_by` set to say so.
    """
    check_drawable(scenario, scenario.variation, 1)
    search = _Search(scenario, options, deadline, progress)
    try:
        with search.pool:
            search.conduct(operation)
    except OutOfTime:
        search.stop = Stop.TIME_LIMIT
    except KeyboardInterrupt:
        search.stop = Stop.INTERRUPT
    return search.result(operation)


class _Search:
    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        deadline: float,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.began, self.deadline = time.monotonic(), deadline
        self.sim, self.options, self.progress = Simulator(scenario), options, progress
        self.rng = np.random.default_rng(options.seed)
        self.lines: list[str] = []
        self.pool = Pool(options.workers or usable_cores(), self.log)
        self.finishing: list[Future[Finished | None]] = []
        self.timings: dict[str, float] = {}
        self.stop, self.stage, self.attempts = Stop.SEARCH, "starting", 0

    def conduct(self, operation: Operation) -> None:
        self.stage, space = "sizing the in-line plant", Space(self.sim, "inline")
        inline = self.explore(space, [])
        self.finish(space, inline[:1])
        if operation == "feedback":
            self.stage, space = "trying networks and laws", Space(self.sim, operation)
            self.finish(space, self.explore(space, inline[:1])[:2])
        self.stage = "verifying"
        for future in self.finishing:
            self.wait(future)

    def explore(self, space: Space, parents: list[Trial]) -> list[Trial]:
        """Race changes to the best layouts until they stop gaining. Returns the best first."""
        until = time.monotonic() + EXPLORING * (self.deadline - time.monotonic())
        heats, inline = HEATS[space.operation], space.operation == "inline"
        patience = PATIENCE[space.operation] * self.options.effort
        first = self.wait(self.submit(first_layout, space, self.rng))
        layouts = [first] if first else []
        best: list[Trial] = []
        idle = 0
        while starts := [trial.layout for trial in best or parents] or layouts[:1]:
            # The conventional plant has one tank for a sink. Only if that fails are others tried.
            moves = TANK_MOVES if inline and (not best or best[0].holds) else ALL_MOVES
            for _ in range(heats[0][0] - len(layouts)):
                parent = starts[min(self.rng.geometric(0.5), len(starts)) - 1]
                layouts += filter(None, [neighbour(space, parent, moves, self.rng)])
            if inline:
                layouts = list(
                    {space.pipes(each).tobytes(): each for each in layouts[::-1]}.values()
                )
            before = best[0].merit if best else np.inf
            best = self.distinct(space, best + self.race(space, layouts, heats, until))
            layouts, idle = [], 0 if best and best[0].merit < before - GAIN else idle + 1
            if time.monotonic() > until:
                self.stop = Stop.TIME_LIMIT
                break
            if best and inline and best[0].holds and len(best[0].layout.links) < 2:
                break
            if idle >= patience * (1 if not best or best[0].holds else 2):
                break
        return best

    def race(
        self, space: Space, layouts: list[Layout], heats: Sequence[tuple[int, Effort]], until: float
    ) -> list[Trial]:
        trials = [Trial(layout, int(self.rng.integers(2**62))) for layout in layouts]
        self.attempts += len(trials)
        for count, effort in heats:
            futures = [
                self.submit(tune, space, trial, effort, self.options.seed, until)
                for trial in trials[:count]
            ]
            trials = sorted(filter(None, map(self.wait, futures)), key=lambda trial: trial.merit)
            self.log(
                f"{space.operation}: "
                + ", ".join(f"{np.exp(t.merit):.5g}{'' if t.holds else '*'}" for t in trials)
            )
        return trials

    @staticmethod
    def distinct(space: Space, trials: list[Trial]) -> list[Trial]:
        """The best few, with no more than two on the same pumps."""
        kept: list[Trial] = []
        for trial in sorted(trials, key=lambda trial: trial.merit):
            if sum(set(other.layout.links) == set(trial.layout.links) for other in kept) < 2:
                kept.append(trial)
        return kept[:5]

    def finish(self, space: Space, trials: list[Trial]) -> None:
        for trial in trials:
            self.finishing.append(
                self.submit(finish, space, trial, self.options.seed, self.deadline)
            )
            self.finishing[-1].add_done_callback(self.note_finished)

    def note_finished(self, future: Future[Finished | None]) -> None:
        if done := future.result():
            verdict = done.verification
            self.log(
                f"cost {done.design.cost:.6g}: {verdict.sample or verdict.breaches or 'holds'}"
            )
            if verdict.holds:
                self.timings.setdefault("first_verified", time.monotonic() - self.began)

    @property
    def finished(self) -> list[Finished]:
        done = (future.result() for future in self.finishing if future.done())
        return sorted(filter(None, done), key=lambda each: each.standing)

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T | None]:
        return self.pool.submit(function, *arguments, kill_at=self.deadline + 5)

    def wait(self, future: Future[T]) -> T:
        value = wait_for(future, self.deadline)
        if self.progress is not None:
            best = next(iter(self.finished), None)
            cost, holds = (best.design.cost, best.verification.holds) if best else (None, False)
            seconds = time.monotonic() - self.began
            self.progress(Progress(seconds, self.stage, self.attempts, cost, holds))
        return value

    def log(self, text: str) -> None:
        self.lines.append(f"[{time.monotonic() - self.began:7.2f} s] {text}")

    def notes(self, result: FeedbackResult) -> Iterator[str]:
        verdict, late = result.verification, self.stop == Stop.TIME_LIMIT
        if verdict is None and self.stop == Stop.SEARCH and not self.attempts:
            yield (
                "No network was found that keeps the rules on pipes and branches"
                + (
                    " with one outlet for each source and tank."
                    if result.operation == "inline"
                    else "."
                )
            )
        elif late and result.status != Status.VERIFIED:
            yield "The time ran out before a design was verified; raise the time limit."
        elif late:
            yield "The time limit cut the search short; more time may find a cheaper design."
        if verdict and not verdict.holds and not late:
            yield "No design was found that holds. This one comes nearest; that proves nothing."
        if verdict and verdict.sample and not verdict.sample.holds:
            yield f"{verdict.sample}."
        if verdict and not verdict.sample:
            yield "The design is for identical cycles. Say how batches vary in [variation]."

    def result(self, operation: Operation) -> FeedbackResult:
        finished = self.finished
        result = FeedbackResult(Status.NOT_FOUND, operation, self.sim.scenario, self.options)
        if finished:
            design, verdict = finished[0]
            inline = (d for d, v in finished if d.operation != operation and v.holds)
            result = replace(
                result,
                status=Status.VERIFIED if verdict.holds else Status.UNVERIFIED,
                design=replace(design, operation=operation),
                verification=verdict,
                baseline=next(inline, None),
            )
        return replace(
            result,
            notes=(*self.notes(result), *self.pool.failures[:1]),
            stopped_by=self.stop,
            timings=self.timings | {"total": time.monotonic() - self.began},
            log="\n".join(self.lines),
        )
