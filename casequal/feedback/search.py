"""The search for an in-line or a feedback design: layouts race, and the winner is verified."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from casequal.core.errors import SolverError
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
        (12, Effort(50, 0, penalty=2)),
        (6, Effort(100, 1, penalty=3)),
        (4, Effort(160, 2, penalty=6)),
        (2, Effort(200, 3, penalty=10)),
    ),
}
PATIENCE = {"inline": 1, "feedback": 5}  # races without gain, at an effort of 1
GAIN = 0.003  # share of the cost
STRIDE = 0.03  # a gain after which the best is verified at once, in case the run is cut short
CROWDING = 0.04  # share of the cost by which a layout falls back for each better one of its family
QUEUEING = 0.002  # the same for each untried layout that was drawn before it
EXPLORING = {"inline": 0.4, "feedback": 0.75}  # share of the time for races, before finishing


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
    if search.pool.failures and not search.finished and search.stop == Stop.SEARCH:
        raise SolverError(f"the search could not run: {search.pool.failures[0]}")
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
        self.tried: set[tuple[str, bytes]] = set()
        self.finals: Counter = Counter()  # by family
        self.timings: dict[str, float] = {}
        self.stop, self.stage, self.attempts = Stop.SEARCH, "starting", 0

    def conduct(self, operation: Operation) -> None:
        self.stage, space = "sizing the in-line plant", Space(self.sim, "inline")
        inline = self.explore(space, [])
        self.finish(space, inline[:1])
        if operation == "feedback":
            self.stage, space = "trying networks and laws", Space(self.sim, operation)
            best = self.explore(space, inline[:1])[:2]
            self.finish(space, [trial for trial in best if trial.merit < best[0].merit + STRIDE])
        self.stage = "verifying"
        for future in self.finishing:
            if (done := self.wait(future)) and done.hurried:
                self.stop = Stop.TIME_LIMIT

    def explore(self, space: Space, parents: list[Trial]) -> list[Trial]:
        """Race changes to the best layouts until they stop gaining. Returns the best first."""
        until = time.monotonic() + EXPLORING[space.operation] * (self.deadline - time.monotonic())
        inline, rng = space.operation == "inline", self.rng
        entrants, patience = HEATS[space.operation][0][0], PATIENCE[space.operation]
        secured = min((trial.merit for trial in parents if trial.holds), default=np.inf)
        layouts = list(filter(None, [self.wait(self.submit(first_layout, space, rng))]))
        best: list[Trial] = []
        idle = 0
        while starts := [trial.layout for trial in best or parents] or layouts[:1]:
            # The conventional plant has one tank for a sink. Only if that fails are others tried.
            moves = TANK_MOVES if inline and (not best or best[0].holds) else ALL_MOVES
            if best and not idle:  # a new best may do without one of its tanks, or with another
                layouts += filter(None, (neighbour(space, starts[0], [m], rng) for m in TANK_MOVES))
            for _ in range(3 * entrants):
                if time.monotonic() > until:
                    break
                parent = starts[min(rng.geometric(0.5), len(starts)) - 1]
                layouts += filter(None, [neighbour(space, parent, moves, rng)])
            before = best[0].merit if best else np.inf
            finalists = self.race(space, layouts, until)
            ranked = sorted(best + finalists, key=lambda trial: trial.merit)
            best = self.varied(space, ranked, Counter())[:5]
            if not best:
                break
            layouts, idle = [], 0 if best[0].merit < before - GAIN else idle + 1
            if time.monotonic() > until:
                self.stop = Stop.TIME_LIMIT
                break
            if not inline and best[0].holds and best[0].merit < secured - STRIDE:
                secured = best[0].merit
                self.finish(space, best[:1], rough=True)
            plain = inline and best[0].holds and len(best[0].layout.links) < 2
            if plain or idle >= patience * self.options.effort * (1 if best[0].holds else 2):
                break
        return sorted(best, key=lambda trial: trial.merit)

    def race(self, space: Space, layouts: list[Layout], until: float) -> list[Trial]:
        """Successive halving. Few places go to any one family, since new ones start slowly."""
        trials: list[Trial] = []
        for layout in layouts:
            # With no routes to tune, a network comes to the same end each time.
            fixed = not layout.free[: layout.share.size].any() or not layout.links
            key = space.operation, space.pipes(layout).tobytes()
            if not (fixed and key in self.tried):
                self.tried.add(key)
                seed = int(self.rng.integers(2**62))
                trials.append(Trial(layout, seed, merit=QUEUEING * len(trials)))
        self.attempts += len(trials[: HEATS[space.operation][0][0]])
        for count, effort in HEATS[space.operation]:
            futures = [
                self.submit(tune, space, trial, effort, self.options.seed, until)
                for trial in self.varied(space, trials, self.finals)[:count]
            ]
            trials = sorted(filter(None, map(self.wait, futures)), key=lambda trial: trial.merit)
            costs = (f"{t.cost:.5g}{'' if t.holds else '*'}/{len(t.layout.links)}" for t in trials)
            self.log(f"{space.operation} cost/pumps (* breaks a limit): {', '.join(costs)}")
        if space.operation == "feedback":
            self.finals.update(space.family(trial.layout) for trial in trials)
        return trials

    @staticmethod
    def varied(space: Space, ranked: list[Trial], finals: Counter) -> list[Trial]:
        """Ranked anew: each falls back for its family's better layouts and earlier finalists."""
        ahead: Counter = Counter()
        places = []
        for trial in ranked:
            family = space.family(trial.layout)
            places.append(trial.merit + CROWDING * (ahead[family] + np.sqrt(finals[family]) / 2))
            ahead[family] += 1
        return [ranked[at] for at in np.argsort(places, kind="stable")]

    def finish(self, space: Space, trials: list[Trial], rough: bool = False) -> None:
        for trial in trials:
            self.finishing.append(
                self.submit(finish, space, trial, self.options.seed, self.deadline, rough)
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

    def notes(self, best: Finished | None, operation: Operation) -> Iterator[str]:
        verdict = best.verification if best else None
        if verdict and verdict.holds:
            if not verdict.sample:
                yield "The design is for identical cycles. Say how batches vary in [variation]."
        elif self.stop == Stop.TIME_LIMIT:
            yield "The time ran out before a design was verified; raise the time limit."
        elif verdict:
            fault = verdict.breaches[0] if verdict.breaches else verdict.sample
            yield f"No design was found that holds, which proves nothing. In the nearest, {fault}."
            if any(sink.windows for sink in self.sim.scenario.sinks.values()):
                yield "No law follows the clock, so flow windows may need a schedule."
        elif self.stop == Stop.SEARCH:
            plainly = ", with one outlet for each source and tank" * (operation == "inline")
            yield f"No network was found that keeps the rules on pipes and branches{plainly}."
        yield from self.pool.failures[:1]

    def result(self, operation: Operation) -> FeedbackResult:
        finished = self.finished
        best = finished[0] if finished else None
        result = FeedbackResult(
            Status.NOT_FOUND,
            operation,
            self.sim.scenario,
            self.options,
            notes=tuple(self.notes(best, operation)),
            stopped_by=self.stop,
            timings=self.timings | {"total": time.monotonic() - self.began},
            log="\n".join(self.lines),
        )
        if best is None or not (best.near or best.verification.holds):
            return result
        inline = (d for d, verdict, *_ in finished if d.operation != operation and verdict.holds)
        return replace(
            result,
            status=Status.VERIFIED if best.verification.holds else Status.UNVERIFIED,
            design=replace(best.design, operation=operation),
            verification=best.verification,
            baseline=next(inline, None),
        )
