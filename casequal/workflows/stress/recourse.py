"""The second question of a stress test: the recourse of planning each cycle's flows anew."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.core.errors import SolverError
from casequal.parallel.executors import completions
from casequal.parallel.pool import Pool
from casequal.plant.design import Design
from casequal.scenario.sampling import Draws, sampled
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import batch_edges, control_times
from casequal.schedule.search.local import require_solvers
from casequal.workflows.stress.feasibility import Attempt, attempt
from casequal.workflows.stress.outcome import Outcome
from casequal.workflows.stress.statistics import Share


@dataclass(frozen=True, repr=False)
class Replanned:
    """How each sample ends if operators know it in advance and plan its flows anew."""

    outcomes: tuple[Outcome, ...]
    cut_short: int = 0  # samples whose solver failed or ran out of time; they count as not found

    @property
    def failed(self) -> Mask:
        return np.array(self.outcomes) != Outcome.HANDLED

    @property
    def handled(self) -> Share:
        return self.share(Outcome.HANDLED)

    def share(self, outcome: str) -> Share:
        """How often this outcome came about."""
        return Share(self.outcomes.count(outcome), len(self.outcomes))

    def __repr__(self) -> str:
        return f"<Replanned: handles {self.handled}>"


def replan_samples(
    scenario: Scenario,
    design: Design,
    draws: Draws,
    executor: Executor,
    done: Callable[[int], None],
    seconds: float,
    sizing: bool = False,
) -> tuple[Replanned, Floats]:
    """Attempt every sample, with as many control splits as the design has.

    With `sizing`, the second value tells how needy each failure is.
    """
    if scenario.limited_pollutants:
        require_solvers()
    edges = batch_edges(scenario)
    splits = max(1, round((len(design.times) - 1) / (len(edges) - 1)))

    def call(index: int) -> tuple[int, tuple[object, ...]]:
        sample = sampled(scenario, draws, index, scenario.name)
        on_time = np.isin(batch_edges(sample), edges).all()
        times = design.times if on_time else control_times(sample, splits)
        return index, (sample, times, design, seconds, sizing)

    attempts: dict[int, Attempt] = {}
    crashes = []
    for index, future in completions(executor, _isolated, map(call, range(len(draws)))):
        try:
            attempts[index] = future.result()
        except SolverError as error:
            attempts[index] = Attempt(Outcome.NOT_FOUND, np.inf, cut_short=True)
            crashes.append(error)
        done(len(attempts))
    if len(crashes) == len(draws):
        raise SolverError(f"no sample could be re-planned: {crashes[0]}")
    ordered = [attempts[index] for index in range(len(draws))]
    outcomes = tuple(Outcome(a.outcome) for a in ordered)
    needs = np.array([a.need for a in ordered])
    return Replanned(outcomes, sum(a.cut_short for a in ordered)), needs


def _isolated(
    sample: Scenario, times: Floats, design: Design, seconds: float, sizing: bool
) -> Attempt:
    """Whatever the executor, the solvers get a process of their own, and a hung one is ended."""
    with Pool(1, lambda _chatter: None) as pool:
        kill_at = time.monotonic() + 1.2 * seconds + 30
        found = pool.submit(
            attempt, sample, times, design, seconds, sizing, kill_at=kill_at
        ).result()
    if found is None:
        raise SolverError("".join(pool.failures[-1:]) or "its solver process was stopped")
    return found
