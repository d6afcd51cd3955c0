"""Limits on blends of batches, averaged over a span of time. These are linear."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import OperatingCase, Plant
from casequal.plant.limits import Kind, Limit
from casequal.plant.periods import Totalizer
from casequal.schedule.bounds.easing import source_leak
from casequal.schedule.model.expressions import Expression, Variables
from casequal.schedule.model.problem import Problem
from casequal.verify.hardware import tank_leak

CYCLE_GRADES = 500
MAX_SLIDING = 300_000  # spans times intervals, past which only the days from time 0 are held


@dataclass(frozen=True, eq=False)
class Grades:
    """The sources' water, grouped by its quality and by the sinks that it can reach."""

    of: Indices  # [interval, source] the grade of what is sent
    supply: Floats  # [interval, grade] m3
    leak: Floats  # [interval, grade] m3 by which a verified design may miss the supply
    quality: Floats  # [grade, pollutant, (weakest, strongest)]
    reach: Mask  # [grade, sink]


def grades_of(case: OperatingCase, most: int, plant: Plant | None = None) -> Grades:
    """At most this many grades. Each spans the qualities in it, which keeps a bound rigorous."""
    sending = case.generated > 0
    reach = np.ones((sending.shape[1], len(case.sinks)), bool)
    if plant:
        reach = plant.reach(plant.allowed)[:, len(plant.tanks) :]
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
    for limit in linear_limits(case):
        if limit.kind is Kind.FLOW:
            continue
        weights = limit.sign * limit.coefficients
        amount = (delivered[:, :, limit.sink] * least_of(weights, quality)).sum(axis=1)
        if dose is not None:
            amount += (dose[limit.sink] * weights[1:]).sum(axis=0)
        times, water_then = hours, typical[:, limit.sink]
        if limit.days:
            members, shares, times = _periods(case, limit, whole_cycle=len(spans) == 1)
            amount = (amount[members] * shares).sum(axis=1)
            water_then = (water_then[members] * shares).sum(axis=1)
        scale = limit.steepness(case.mean_quality) * (water_then if limit.kind.ratio else times)
        relation = amount <= limit.sign * limit.bound * times
        problem.require(limit.path, relation, scale > 0, np.where(scale > 0, scale, 1.0))


def least_of(weights: Floats, quality: Floats) -> Floats:
    """The least that weights on a m3 and its pollutants can give, for [..., pollutant, 2]."""
    return weights[0] + (quality * weights[1:, None]).min(axis=-1).sum(axis=-1)


def linear_limits(case: OperatingCase) -> list[Limit]:
    """The limits at the sinks that every design meets as linear rows on its days' totals."""

    def is_linear(limit: Limit) -> bool:
        days, ratio = limit.days, limit.kind.ratio
        if limit.kind.monthly:  # dry days are left out of its mean, which only a ceiling survives
            return not ratio and limit.sign > 0 and limit.value >= 0
        # A record's part days are not among the spans that slide, but lie within them.
        if days and days.sliding and not days.whole.all():
            return not ratio and not may_be_negative(case, limit)
        return True

    return list(filter(is_linear, case.limits + case.monthly_limits))


def may_be_negative(case: OperatingCase, limit: Limit) -> bool:
    """Whether some water carries less than nothing of what is limited, as with alkalinity."""
    return bool((case.quality_range[:, 0] * limit.weights[1:] < 0).any())


def _periods(
    case: OperatingCase, limit: Limit, whole_cycle: bool
) -> tuple[Indices, Floats, Floats]:
    """The spans in each period that a limit holds over, and the share of each that counts.

    Both are [period, member]. Last comes how many days' worth of the limit each period has: none
    if the limit says nothing of it.
    """
    days, intervals = limit.days, len(case.lengths)
    assert days is not None
    day = days.of(case.times)
    judged = np.bincount(day, limit.active, days.count) > 0
    if whole_cycle:
        covered = judged.all() or not may_be_negative(case, limit)
        return (
            np.zeros((1, 1), np.intp),
            np.ones((1, 1)),
            np.array([judged.sum() if covered else 0]),
        )
    if limit.kind.monthly:
        shares = days.month[day] == np.arange(days.month.max() + 1)[:, None]
        counts = np.bincount(days.month).astype(float)
    elif days.sliding and judged.all() and 2 * intervals**2 <= MAX_SLIDING:
        shares = _sliding_shares(case, limit)
        counts = np.ones(len(shares))
    else:
        shares, counts = day == np.flatnonzero(judged)[:, None], np.ones(judged.sum())
    members = np.argsort(shares == 0, axis=1, kind="stable")
    members = members[:, : np.count_nonzero(shares, axis=1).max(initial=1)]
    return members, 1.0 * np.take_along_axis(shares, members, axis=1), counts


def _sliding_shares(case: OperatingCase, limit: Limit) -> Floats:
    """[span, interval] for the days that begin or end at an edge.

    Water is spread evenly over an interval, but a tank's pollutant is not. So a ceiling on its
    mass counts only whole intervals, and other limits only the days that consist of such.
    """
    assert limit.days is not None
    starts = limit.days.sliding_starts(case.times)
    each_alone = Totalizer.of(case.times, np.eye(len(case.lengths)))
    shares = each_alone.between(starts, starts + limit.days.length)
    whole = np.abs(shares - shares.round()) < 1e-9
    shares = np.where(whole, shares.round(), shares)
    if limit.kind.of_water:
        return shares
    if limit.sign > 0 and not limit.kind.ratio and not may_be_negative(case, limit):
        return shares * whole
    return shares[whole.all(axis=1)]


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
