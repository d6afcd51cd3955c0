"""The stages of a solve: proofs, the search, and what is then learnt about its answer."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from casequal.bounds.infeasibility import why_infeasible, why_too_small
from casequal.bounds.mixing import mixing_bound
from casequal.bounds.storage import StorageBound, flow_storage, storage_bound
from casequal.design.limits import Kind
from casequal.design.plant import Plant
from casequal.design.schedule import design_of
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.search.candidate import Candidate, standing
from casequal.search.continuation import Answer, Continuation, Designs, grid_of
from casequal.search.diagnosis import limits_to_move, one_more_tank
from casequal.search.linear import water_can_flow
from casequal.search.local import Task
from casequal.search.run import Run
from casequal.search.sensitivity import Sensitivity, mass_curve_sensitivity, sensitivity
from casequal.verify.limits import TOLERANCE

T = TypeVar("T")

NO_NETWORK = (
    "No network meets the sinks' flow limits under the rules on tanks and pipes. "
    "Ease min_volume, max_flow, a branch limit, a size cap or a forbidden pipe"
)


class Driver:
    """Keeps what is known so far, so that a solve can end at any moment with an answer."""

    def __init__(self, run: Run, scenarios: Sequence[Scenario], options: Options) -> None:
        self.run, self.scenarios, self.options = run, scenarios, options
        self.continuation = Continuation(run, scenarios, options)
        self.plant = self.continuation.plant(self.continuation.top)
        self.relaxed = self.plant.without_reactions()  # what the bounds and proofs are of
        self.grid = grid_of(self.plant, options, options.control_splits)
        self.proof: str | None = None  # that no design exists
        self.notes: list[str] = []
        self.exhausted = False  # whether the search gave up by itself, with time to spare
        self.sensitivity: Sensitivity | None = None
        self.costs_alone: dict[int, float] = {}
        self._answer: Answer | None = None
        self._mixing: Future[float | None] | None = None
        # The mass curve costs nothing, so there is a bound however soon the solve ends.
        water = tuple(replace(case, pollutants=()) for case in self.plant.cases)
        self._by_mass_curve = storage_bound(replace(self.plant, cases=water), run.deadline)
        self._bounds = [self._by_mass_curve.cost]

    @property
    def bound(self) -> float:
        """NaN if the user's own cost terms, which no bound knows of, could undercut it."""
        return np.nan if self.run.extension and self.run.extension.cost else max(self._bounds)

    @property
    def best(self) -> tuple[Plant, Candidate] | None:
        """The search's answer or, if it was cut short, the best design seen on the way."""
        answer = self._answer
        return (answer.plant, answer.best) if answer and answer.best else self.run.best

    def conduct(self, starts: Sequence[Designs]) -> None:
        run, plant = self.run, self.relaxed
        for case, scenario in enumerate(self.scenarios):
            if reason := why_infeasible(plant, case, run.deadline):
                self.proof = f"{scenario.name}: {reason}" if len(plant.cases) > 1 else reason
                return
        storage = self._bound_by_storage()
        if self.proof:
            return
        run.floor = lambda: bound.cost if (bound := run.wait(storage)) and self.bound >= 0 else 0.0
        run.winding_down = partial(self._tighten, storage)
        answer = self._answer = self.continuation.climb(
            self.continuation.top, run.after(0.88), starts
        )
        self._bounds.append(answer.bound)
        if answer.best is None:
            if run.best is None:
                self._explain(answer)
            return
        run.report("pricing the limits")
        pricing = self._price(answer.best)
        self._tighten(storage, answer.plant, answer.best)
        self._bounds.append(run.floor())
        self.sensitivity = run.wait(pricing)
        if self._mixing:
            self._bounds.append(run.wait(self._mixing) or 0.0)
        if len(self.scenarios) > 1:
            self._solve_alone(answer)

    def _bound_by_storage(self) -> Future[StorageBound | None]:
        """Start on the LP bound. It is awaited only where it could prove the tanks too small."""
        run, plant = self.run, self.relaxed
        if plant.flow_only:
            future = _done(self._by_mass_curve)
        else:
            until = run.after(0.5)
            future = run.submit(storage_bound, plant, until, until=until)
        future.add_done_callback(
            lambda done: self._bounds.append(bound.cost if (bound := done.result()) else 0.0)
        )
        capped = np.isfinite(plant.capacity.sum())
        if capped and (found := run.wait(future)) and np.isinf(found.cost):
            self.proof = why_too_small(plant, found)
        return future

    def _tighten(
        self, storage: Future[StorageBound | None], solved: Plant, best: Candidate
    ) -> None:
        """Start, once, to raise the bound by what mixing costs in the case that stores most."""
        plant, work = self.relaxed, self.options.effort
        whole = solved.counts == plant.counts
        whole &= len(solved.cases[0].times) == len(plant.cases[0].times)
        if self._mixing or not whole or not work or plant.flow_only:
            return
        if found := self.run.wait(storage):
            case, until = int(np.argmax(found.storage)), self.run.after(0.8)
            one = replace(plant, cases=plant.cases[case : case + 1])
            known = found.storage[case], best.cost if best.holds else np.inf
            self._mixing = self.run.submit(mixing_bound, one, *known, work, until, until=until)

    def _price(self, best: Candidate) -> Future[Sensitivity | None]:
        run, plant, plan = self.run, self.plant, best.plan
        used = plant.tanks_on(plan.built)
        steady = all(
            limit.kind is Kind.FLOW and limit.active.all()
            for case in plant.cases
            for limit in case.limits
        )
        if plant.flow_only and steady and used.sum() == 1 and not plant.existing[used].any():
            swing = max(map(flow_storage, plant.cases))
            if swing > 0 and np.isclose((plan.sizes - plant.heel)[used], swing, rtol=1e-7).all():
                return _done(mass_curve_sensitivity(plant, plan))
        task = Task(plant, best.grid or self.grid, run.deadline)
        return run.submit(sensitivity, task, best, until=run.deadline)

    def _solve_alone(self, answer: Answer) -> None:
        """What each case would cost by itself, starting from its share of the joint design."""
        assert answer.best is not None
        continuation = self.continuation
        for case in continuation.top.cases:
            subproblem = replace(continuation.top, cases=(case,))
            start = [[design_of(answer.plant, answer.best.plan, case)]]
            end = self.run.after(1 / (len(self.scenarios) - case))
            effort = self.options.effort / 2
            alone = continuation.answers.get(subproblem) or continuation.solve(
                subproblem, continuation.plant(subproblem), start, effort, end
            )
            if alone.best is not None and standing(alone.best, self.run.refine)[0] == 0:
                # The joint design serves a case alone only if its pipes meet min_volume in it.
                least = min(start[0][0].pipe_volumes.values()) * (1 + TOLERANCE)
                joint = answer.best.cost if least >= self.plant.min_volume else np.inf
                self.costs_alone[case] = min(alone.best.cost, joint)

    def _explain(self, answer: Answer) -> None:
        run, plant = self.run, self.plant
        self.exhausted = not run.cut_short
        run.report("looking for the cause")
        if answer.closest is not None:
            names = [scenario.name for scenario in self.scenarios]
            self.notes += run.call(limits_to_move, plant, answer.closest, names) or []
        if np.isinf(answer.bound) or run.call(water_can_flow, plant, run.after(0.3)) is False:
            self.proof, self.notes = NO_NETWORK, []
        elif self.options.effort and self.options.method == "search" and not run.cut_short:
            self.notes += one_more_tank(self.continuation)


def _done(value: T) -> Future[T | None]:
    future: Future[T | None] = Future()
    future.set_result(value)
    return future
