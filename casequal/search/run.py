"""What the stages of one solve share: the clock, the processes, the log and the best design."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

import casadi as ca

from casequal.design.extension import Extension
from casequal.design.plant import Plant
from casequal.parallel.pool import Pool, wait_for
from casequal.search.candidate import Candidate, standing
from casequal.search.settings import SETTINGS

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """How a solve stands, as told to its `progress` callback."""

    seconds: float
    stage: str
    attempts: int  # starts and moves tried
    cost: float | None  # of the best design so far
    verified: bool


class Run:
    """One call of solve."""

    def __init__(
        self,
        began: float,
        deadline: float,
        workers: int,
        refine: bool,
        progress: Callable[[Progress], None] | None,
        extension: Extension | None = None,
    ) -> None:
        self.began, self.deadline, self.refine = began, deadline, refine
        self.extension = extension
        self.lines: list[str] = []
        self.pool = Pool(workers, self.log)
        self.attempts = 0
        self.bonmin_calls = self.bonmin_gains = 0
        self.bonmin_binaries = 0  # the most that one call was given
        self.cut_short = False
        self.first_verified: float | None = None
        self.best: tuple[Plant, Candidate] | None = None  # safe from whatever a solver does
        self._progress, self._stage = progress, "starting"
        self._lock = threading.Lock()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def log(self, text: str) -> None:
        self.lines.append(f"[{self.seconds:7.2f} s] {text}")

    def report(self, stage: str | None = None) -> None:
        if stage is not None and stage != self._stage:
            self._stage = stage
            self.log(stage)
        if self._progress is not None:
            best = self.best and self.best[1]
            cost, holds = (best.cost, best.holds) if best else (None, False)
            self._progress(Progress(self.seconds, self._stage, self.attempts, cost, holds))

    def offer(self, plant: Plant, candidate: Candidate) -> None:
        """Keep a finished design if it is the best so far, in case the run is cut short."""
        with self._lock:
            if candidate.holds and self.first_verified is None:
                self.first_verified = self.seconds
            rival = self.best and standing(self.best[1], self.refine)
            if rival is None or standing(candidate, self.refine) < rival:
                self.best = plant, candidate
                verdict = "holds" if candidate.holds else "does not hold"
                self.log(f"best so far: cost {candidate.cost:.6f}, {verdict}")

    def submit(
        self, function: Callable[..., T], *arguments: Any, until: float, spare: bool = False
    ) -> Future[T | None]:
        """Run a call in a solver process, which is killed if it outlasts `until` by much."""
        grace = 1.0 + 0.05 * (self.deadline - self.began)
        return self.pool.submit(function, *arguments, kill_at=until + grace, spare=spare)

    def warm_up(self, function: Callable[..., Any]) -> None:
        """Have the first processes import what this function needs, while the parent works."""
        for _ in range(min(self.pool.workers, SETTINGS.window + 1)):
            self.submit(_load, function, until=self.deadline)

    def wait(self, future: Future[T]) -> T:
        value = wait_for(future, self.deadline)
        self.report()
        return value

    def call(self, function: Callable[..., T], *arguments: Any) -> T | None:
        return self.wait(self.submit(function, *arguments, until=self.deadline))

    def note_overrun(self, deadline: float) -> None:
        """After a stage that left work undone: blame the time limit only if its time has gone."""
        self.cut_short |= time.monotonic() > deadline - 0.02 * (deadline - self.began)

    def after(self, share: float, end: float | None = None) -> float:
        """The moment when this share of the time left until `end` will have gone."""
        now = time.monotonic()
        return now + share * ((self.deadline if end is None else end) - now)


def _load(_function: Callable[..., Any]) -> None:
    ca.has_nlpsol("ipopt")


def done(value: T) -> Future[T | None]:
    """A value that needs no solver, in the place of a call's."""
    future: Future[T | None] = Future()
    future.set_result(value)
    return future
