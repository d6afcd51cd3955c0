"""Attempts that run side by side, and whose results are read in a reproducible order.

The order is fixed when they are posted, so that a search depends neither on the number of
processes nor on their timing.
"""

import heapq
import itertools
from collections.abc import Callable
from concurrent.futures import Future

from casequal.search.candidate import Candidate
from casequal.search.run import Run
from casequal.search.settings import SETTINGS

SHORT, LONG = 1, 3  # about how long an attempt of one solve takes, and one of several

Pending = Future[Candidate | None]
Reader = Callable[[Candidate | None], object]


class Pipeline:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.clock = 0  # in those lengths
        self._jobs: list[tuple[int, int, Pending, Reader]] = []
        self._numbers = itertools.count()

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def post(self, pending: Pending, read: Reader, length: int) -> None:
        heapq.heappush(self._jobs, (self.clock + length, next(self._numbers), pending, read))

    def work(self, post_next: Callable[[], bool]) -> None:
        """Keep the window full, until nothing is under way and nothing more is posted."""
        while True:
            while len(self._jobs) < SETTINGS.window and post_next():
                pass
            if not self._jobs:
                return
            self.clock, _, pending, read = heapq.heappop(self._jobs)
            read(self.run.wait(pending))
