"""One quick attempt to run a sample on given hardware. It runs in a solver process.

This is the only part of the package that calls the search's own steps. A whole `solve` for each
of hundreds of samples would spend most of its time on pipes and prices that are already settled.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import Plan, Plant
from casequal.plant.design import Design, plan_of
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import case_of, hardware_of
from casequal.schedule.bounds.examination import examine
from casequal.schedule.bounds.infeasibility import proof_against, why_infeasible
from casequal.schedule.model.highs import solve_milp
from casequal.schedule.model.network import BUILT, Network
from casequal.schedule.model.problem import Problem
from casequal.schedule.search.candidate import Candidate, as_it_stands, tidied
from casequal.schedule.search.continuation import grid_of
from casequal.schedule.search.local import Task
from casequal.schedule.search.refine import finish
from casequal.schedule.search.transfer import transferred
from casequal.workflows.standing_hardware import only_built_tanks, plant_for
from casequal.workflows.stress.outcome import Outcome


@dataclass(frozen=True)
class Attempt:
    outcome: Outcome
    need: float = 0.0  # of a failure: what tanks on the same pipes would cost; infinite if unknown
    cut_short: bool = False


def attempt(
    sample: Scenario, times: Floats, design: Design, seconds: float, sizing: bool
) -> Attempt:
    """Look for a periodic flow policy on `times` that holds on the design's tanks and pipes.

    With `sizing`, even a sample that is proven to fail is told its need.
    """
    deadline = time.monotonic() + seconds
    case = case_of(sample, times, sample.limited_pollutants)
    if not case.volume:
        wanted = any(it.sign < 0 < it.value and not it.kind.ratio for it in case.all_limits)
        return Attempt(Outcome.HOPELESS if wanted else Outcome.HANDLED)
    anything = replace(hardware_of(sample, (case,)), min_volume=0.0)
    kept = only_built_tanks(sample, design)
    standing = plant_for(kept, times, design.neutralizes)
    plan = plan_of(standing, design)
    resizable = replace(standing, allowed=plan.built, min_volume=0.0)
    built = replace(resizable, capacity=plan.sizes, existing=np.ones(len(plan.sizes), bool))

    start = transferred(built, [design])
    if start is not None and start.holds:
        return Attempt(Outcome.HANDLED)
    if why_infeasible(anything.with_dosing(anything.may_dose).without_reactions(), 0, deadline):
        return Attempt(Outcome.HOPELESS, np.inf)
    finding = examine(built, deadline, thorough=False)
    built, resizable = finding.easing(built), finding.easing(resizable)
    if (
        not finding.proof
        and (water := _water_plan(built, deadline))
        and as_it_stands(built, water).holds
    ):
        return Attempt(Outcome.HANDLED)
    proven = bool(finding.proof or proof_against(built.without_reactions(), deadline))
    if not proven and _solved(built, start, deadline):
        return Attempt(Outcome.HANDLED)
    resized = _solved(resizable, start, deadline) if sizing or not proven else None
    # The policy that needs the least tanks is a second start, often in another basin.
    if not proven and resized and _solved(built, resized, deadline):
        return Attempt(Outcome.HANDLED)
    need = resizable.cost(resized.plan.sizes, resized.plan.built) if resized else np.inf
    late = time.monotonic() > deadline
    return Attempt(Outcome.INFEASIBLE, need) if proven else Attempt(Outcome.NOT_FOUND, need, late)


def _water_plan(plant: Plant, deadline: float) -> Plan | None:
    """A plan that meets the limits on the water alone."""
    problem = Problem()
    network = Network(problem, plant, plant.allowed * BUILT)
    problem.minimize(network.size / network.scales.volume)
    outcome = solve_milp(problem, deadline)
    return None if outcome.x is None else tidied(plant, network.read(outcome.x))


def _solved(plant: Plant, start: Candidate | None, deadline: float) -> Candidate | None:
    """A plan on these pipes that holds in continuous time."""
    found = None
    if plant.flow_only:
        plan = _water_plan(plant, deadline)
        found = plan and as_it_stands(plant, plan)
    elif start is not None:
        found = finish(Task(plant, grid_of(plant, Options(), 1), deadline), start, True)
    return found if found and found.holds else None
