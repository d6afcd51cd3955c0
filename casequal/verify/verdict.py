"""Whether a design holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.design.extension import Extension
from casequal.design.plant import Plan, pipe_volumes
from casequal.design.profile import Profile
from casequal.design.schedule import Design, plan_of
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import batch_edges, case_of, hardware_of
from casequal.verify.extended import OwnTerms
from casequal.verify.hardware import hardware_breaches
from casequal.verify.limits import TOLERANCE, Breach, Compliance, breach_of, compliance
from casequal.verify.simulation import profile_of, simulate


@dataclass(frozen=True)
class Verification:
    """A design's behaviour in continuous time, at its periodic state."""

    breaches: tuple[Breach, ...]  # the worst first
    worst_excess: float  # over any sink's limit, as a share of it
    profile: Profile = field(repr=False)
    compliance: tuple[Compliance, ...] = field(default=(), repr=False)  # of each limit
    added_cost: float = field(default=0.0, repr=False)  # of the cost terms that `extend` adds

    @property
    def holds(self) -> bool:
        return not self.breaches


def verify(
    scenario: Scenario,
    design: Design,
    others: Sequence[Design] = (),
    extension: Extension | None = None,
) -> Verification:
    """Judge a design. A pipe may meet its min_volume in one of the `others` cases instead."""
    _check_times(scenario, design.times)
    case = case_of(scenario, design.times, scenario.pollutants, extension)
    plant = hardware_of(scenario, (case,))
    plan = plan_of(plant, design)
    _check_finite(plan)
    carried = pipe_volumes(plant, plan.flows)[0]
    for other in others:
        volumes = other.pipe_volumes
        for a, b in np.argwhere(plan.built):
            elsewhere = volumes.get((plant.origins[a], plant.targets[b]), 0.0)
            carried[a, b] = max(carried[a, b], elsewhere)

    trace = simulate(case, plan.flows[0], plan.initial_volumes[0])
    found = tuple(compliance(case, trace, limit) for limit in case.limits)
    broken = (breach_of(case, *pair) for pair in zip(case.limits, found, strict=True))
    breaches = list(filter(None, broken))
    worst = max([0.0, *(-margin for each in found for margin in each.margins if margin)])
    breaches += hardware_breaches(plant, plan, 0, carried)
    own = OwnTerms(plant, plan, 0, trace)
    breaches += own.breaches()
    cost = plant.cost(plan.sizes, plan.built)
    if abs(design.cost - cost) > TOLERANCE * cost + 1e-12:  # a cost of NaN is one not stated
        message = f"the stated cost is {design.cost:.6g}, but the tanks and pipes cost {cost:.6g}"
        excess = abs(design.cost - cost) / (cost or 1.0)
        breaches.append(Breach("cost", scenario.name, message, excess, design.cost, cost))
    breaches.sort(key=lambda breach: -breach.excess)
    profile = profile_of(plant, case, trace, plant.tanks_on(plan.built))
    return Verification(tuple(breaches), worst, profile, found, own.cost)


def _check_times(scenario: Scenario, times: Floats) -> None:
    near = 1e-9 * scenario.cycle
    rising = len(times) > 1 and (np.diff(times) > 0).all()
    if not rising or abs(times[0]) > near or abs(times[-1] - scenario.cycle) > near:
        raise InputError(f"times: they must rise from 0 to the cycle of {scenario.cycle:g} h")
    edges = batch_edges(scenario)
    following = times[np.searchsorted(times, edges - near).clip(max=len(times) - 1)]
    missed = edges[following > edges + near]
    if len(missed):
        raise InputError(
            f"times: a batch, window or day of {scenario.name} begins or ends at {missed[0]:g} h; "
            "add that time, or check that the design belongs to this scenario"
        )


def _check_finite(plan: Plan) -> None:
    numbers = (plan.sizes, *plan.flows, *plan.initial_volumes)
    if not all(np.isfinite(values).all() for values in numbers) or (plan.sizes < 0).any():
        raise InputError("a size is negative, or a size, volume or flow is not a finite number")
