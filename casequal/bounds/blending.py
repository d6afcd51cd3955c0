"""Limits on blends of batches, averaged over a span of time. These are linear."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from casequal.bounds.easing import source_leak
from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.limits import Kind
from casequal.design.plant import OperatingCase, Plant
from casequal.model.expressions import Expression, Variables
from casequal.model.problem import Problem
from casequal.verify.hardware import tank_leak

CYCLE_GRADES = 500


@dataclass(frozen=True, eq=False)
class Grades:
    """The sources' water, grouped by its quality and by the sinks that it can reach."""

    of: Indices  # [interval, source] the grade of what is sent
    supply: Floats  # [interval, grade] m3
    leak: Floats  # [interval, grade] m3 by which a verified design may miss the supply
    quality: Floats  # [grade, pollutant, (weakest, strongest)]
    reach: Mask  # [grade, sink]


def reach_of(plant: Plant) -> Mask:
    """Where each source's water can get to: [source, target]."""
    sources, tanks, _ = plant.counts
    reach = plant.allowed[:sources]
    for _ in range(tanks):
        reach = reach | (reach[:, :tanks] @ plant.allowed[sources:])
    return reach


def grades_of(case: OperatingCase, most: int, plant: Plant | None = None) -> Grades:
    """At most this many grades. Each spans the qualities in it, which keeps a bound rigorous."""
    sending = case.generated > 0
    reach = np.ones((sending.shape[1], len(case.sinks)), bool)
    if plant:
        reach = reach_of(plant)[:, len(plant.tanks) :]
    traits = np.hstack([case.quality[sending], reach[sending.nonzero()[1]]])
    kinds, kind = np.unique(traits, axis=0, return_inverse=True)
    groups = [np.array([index]) for index in range(len(kinds))]
    if len(kinds) > most:
        scaled = kinds / np.append(case.quality_scale, np.ones(reach.shape[1]))
        groups = [np.arange(len(kinds))]
        spreads = [np.ptp(scaled, axis=0)]
        while len(groups) < most:
            widest = int(np.argmax([spread.max() for spread in spreads]))
            members, axis = groups.pop(widest), spreads.pop(widest).argmax()
            values = scaled[members, axis]
            strong = values > (values.min() + values.max()) / 2
            if not strong.any():
                strong = values == values.max()
            groups += [members[strong], members[~strong]]
            spreads += [np.ptp(scaled[group], axis=0) for group in groups[-2:]]
    grade_of_kind = np.empty(len(kinds), np.intp)
    for grade, members in enumerate(groups):
        grade_of_kind[members] = grade
    of = np.zeros(sending.shape, np.intp)
    of[sending] = grade_of_kind[kind.ravel()]
    supply, leak = np.zeros((2, len(of), len(groups)))
    for total, flows in ((supply, case.generated), (leak, source_leak(case))):
        np.add.at(total, (np.arange(len(of))[:, None], of), flows * case.lengths[:, None])
    ends = np.array([np.stack([kinds[g].min(axis=0), kinds[g].max(axis=0)], 1) for g in groups])
    pollutants = case.quality.shape[2]
    return Grades(of, supply, leak, ends[:, :pollutants], ends[:, pollutants:, 1] > 0)


def leaks(problem: Problem, case: OperatingCase, leak: Floats, tanks: int) -> Expression:
    """The m3 [span, grade] that the verifier lets the sources and the tanks gain or lose."""
    missed = problem.variables("missed by a source", leak > 0, -leak, leak, leak)
    most = tanks * tank_leak(case)
    last = np.tile(np.arange(len(leak))[:, None] == len(leak) - 1, (2, 1, leak.shape[1]))
    moved = problem.variables("gained and lost by tanks", last & (most > 0), 0.0, most, most)
    problem.require("tanks' leaks", moved[:, -1].sum(axis=0).sum(axis=0) <= most, most > 0, most)
    return missed + moved[0] - moved[1]


def deliveries(
    problem: Problem, case: OperatingCase, supply: Floats, reach: Mask, hours: Floats
) -> Variables:
    """The m3 [span, grade, sink] that are delivered, out of a supply [..., grade] at hand."""
    most = np.broadcast_to(supply[..., None], (len(hours), *reach.shape))
    scale = np.minimum(most, hours[:, None, None] * _sink_flows(case))
    highest = 2 * most + 100 * tank_leak(case)
    return problem.variables("delivered", reach & (most > 0), 0.0, highest, scale)


def _sink_flows(case: OperatingCase) -> Floats:
    """A typical flow for each sink, on the small side."""
    ends = np.where(case.flow_limits > 0, case.flow_limits, np.inf)
    return np.minimum(case.mean_flow, ends.min(axis=(0, 2)))


def limit_blends(
    problem: Problem,
    case: OperatingCase,
    quality: Floats,
    delivered: Variables,
    dose: Expression | None = None,
) -> None:
    """Hold the m3 delivered [span, grade, sink], of qualities [..., pollutant, 2], to the limits.

    A span is one interval, or the whole cycle. `dose` [sink, pollutant] is g added to a cycle.
    """
    spans = np.arange(delivered.shape[0])
    hours: Any = np.add.reduceat(case.lengths, spans)
    ends = np.add.reduceat(case.lengths[:, None, None] * case.flow_limits, spans)
    typical = np.where(delivered.present, delivered.scale, 0.0).max(axis=1)
    typical = np.where(typical > 0, typical, hours[:, None] * _sink_flows(case))
    water = delivered.sum(axis=1).between(ends[..., 0], ends[..., 1])
    problem.require("mean flow", water, scale=typical)
    for limit in case.limits:
        if limit.kind is Kind.FLOW:
            continue
        weights = limit.sign * limit.coefficients
        hopeful = weights[0] + (quality * weights[1:, None]).min(axis=-1).sum(axis=-1)
        amount = (delivered[:, :, limit.sink] * hopeful).sum(axis=1)
        if dose is not None:
            amount += (dose[limit.sink] * weights[1:]).sum(axis=0)
        periods, water_then = hours / (limit.period or 1.0), typical[:, limit.sink]
        if limit.period and len(spans) > 1:
            period = limit.quantity.periods(case.times)
            amount = amount.sum_by(period)
            periods, water_then = np.bincount(period, periods), np.bincount(period, water_then)
        scale = limit.steepness(case.mean_quality) * (water_then if limit.kind.ratio else periods)
        problem.require(limit.path, amount <= limit.sign * limit.bound * periods, scale=scale)


def cycle_blend(
    case: OperatingCase, plant: Plant | None = None, leaky: bool = False
) -> tuple[Problem, Grades, Variables]:
    """Share each grade among the sinks so that their means over the cycle meet the limits."""
    problem, grades = Problem(), grades_of(case, CYCLE_GRADES, plant)
    delivered = share_cycle(problem, case, grades, len(plant.tanks) if plant and leaky else None)
    limit_blends(problem, case, grades.quality, delivered)
    return problem, grades, delivered[0]


def share_cycle(
    problem: Problem, case: OperatingCase, grades: Grades, leaky_tanks: int | None
) -> Variables:
    """All of a cycle's water is delivered: exactly, or with the leaks of this many tanks."""
    supply = grades.supply.sum(axis=0)
    delivered = deliveries(problem, case, supply, grades.reach, np.array([case.cycle]))
    sent = delivered.sum(axis=2)
    if leaky_tanks is not None:
        sent += leaks(problem, case, grades.leak.sum(axis=0)[None], leaky_tanks)
    problem.require("supply", sent == supply, scale=supply)
    return delivered


def direct_blend(case: OperatingCase, plant: Plant, leaky: bool) -> Problem:
    """Pipe every source straight to the sinks, with no tank. The limits then hold exactly."""
    sources, tanks, _ = plant.counts
    problem, hours = Problem(), case.lengths[:, None]
    supply, leak = hours * case.generated, hours * source_leak(case) * leaky
    delivered = deliveries(problem, case, supply, plant.allowed[:sources, tanks:], case.lengths)
    sent = delivered.sum(axis=2).between(supply - leak, supply + leak)
    problem.require("supply", sent, supply > 0, supply)
    limit_blends(problem, case, case.quality[..., None], delivered)
    return problem
