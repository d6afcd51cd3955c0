"""The quantities that a report follows through the cycle, in casequal's own units."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError, suggest
from casequal.core.units import GRAMS_PER_KG
from casequal.plant.arrays import OperatingCase
from casequal.plant.chemistry import has_mass
from casequal.plant.limits import Kind, Limit, Quantity
from casequal.plant.profile import Profile
from casequal.results.result import BaseCase, BaseResult
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import is_log, raw_case
from casequal.verify.limits import Breach

Curve = tuple[Floats, Floats]  # time and value
Span = tuple[float, float]  # h

NOISE = 1e-6
DENSE = 200  # intervals, past which they cannot be told apart on a page
FLOW = Quantity(Kind.FLOW, None, ())


@dataclass(frozen=True)
class Gauge:
    """One quantity at one sink or in one tank, with every limit on it."""

    place: str
    quantity: Quantity
    limits: tuple[Limit, ...] = ()
    in_tank: bool = False


def is_judged(case: BaseCase) -> bool:
    """Whether there is a design whose simulation converged, and so any finding to show."""
    verdict = case.verification
    return verdict is not None and all(it.kind != "convergence" for it in verdict.breaches)


def run_name(scenario: Scenario) -> str:
    """What the scenario's own batches are called, as against varying cycles."""
    return "the log" if is_log(scenario) else "the nominal cycle"


def raw_profile(scenario: Scenario) -> Profile:
    """What one pipe that joined all the sources would bring to a sink named "raw"."""
    case = raw_case(scenario)
    flow = case.generated.sum(axis=1, keepdims=True)
    grams = np.einsum("ie,iek->ik", case.generated, case.quality)
    time, quality = steps(case.times, case.with_ph(grams / np.where(flow > 0, flow, np.nan)))
    none = np.zeros((len(time), 0, len(case.qualities)))
    curves = np.zeros((len(time), 0)), none, steps(case.times, flow)[1], quality[:, None]
    return Profile(time, (), ("raw",), case.qualities, *curves)


def quantities(qualities: tuple[str, ...]) -> Iterator[Quantity]:
    """All that has a value at each moment."""
    yield FLOW
    for name in qualities:
        yield Quantity(Kind.QUALITY, name, qualities)
        if has_mass(name):
            yield Quantity(Kind.LOAD, name, qualities)


def gauges(scenario: Scenario) -> list[Gauge]:
    """Each sink's flow, and all else that it limits."""
    case, found = raw_case(scenario), []
    limited = _grouped(case, case.limits + case.monthly_limits)
    for sink in case.sinks:
        own = {it.quantity.name: it for it in limited if it.place == sink}
        found += [own.pop(FLOW.name, Gauge(sink, FLOW)), *own.values()]
    return found


def gauges_of(case: BaseCase) -> list[Gauge]:
    """Those of the sinks, and then those of the tanks that are in use."""
    raw, used = (
        raw_case(case.scenario),
        case.verification.profile.tanks if case.verification else (),
    )
    return gauges(case.scenario) + [it for it in _grouped(raw, raw.tank_limits) if it.place in used]


def _grouped(case: OperatingCase, limits: tuple[Limit, ...]) -> list[Gauge]:
    groups = defaultdict[tuple[str, Kind, str | None], list[Limit]](list)
    for limit in limits:
        groups[case.name_of(limit), limit.kind, limit.quantity.pollutant].append(limit)
    return [
        Gauge(place, ends[0].quantity, tuple(ends), ends[0].in_tank)
        for (place, *_), ends in groups.items()
    ]


def curve_of(profile: Profile, gauge: Gauge) -> Curve | None:
    """What a gauge reads at each moment, if the profile follows its quantity."""
    if not gauge.in_tank:
        return at_sink(profile, gauge.place, gauge.quantity)
    tank, pollutant = profile.tanks.index(gauge.place), gauge.quantity.pollutant
    return profile.time, profile.tank_quality[:, tank, profile.pollutants.index(pollutant)]


def at_sink(profile: Profile, sink: str, quantity: Quantity) -> Curve | None:
    """What the sink receives at each moment, if the profile follows this quantity."""
    if quantity.period or quantity.pollutant not in (None, *profile.pollutants):
        return None
    column = profile.sinks.index(sink)
    flow = profile.sink_flow[:, column]
    if quantity.pollutant is None:
        return profile.time, flow
    quality = profile.sink_quality[:, column, profile.pollutants.index(quantity.pollutant)]
    load = np.nan_to_num(quality) * flow / GRAMS_PER_KG
    return profile.time, quality if quantity.kind.ratio else load


def breaches_at(case: BaseCase, gauge: Gauge) -> list[Breach]:
    assert case.verification is not None
    here = gauge.place, gauge.quantity.kind.key, gauge.quantity.pollutant
    return [it for it in case.verification.breaches if (it.unit, it.kind, it.pollutant) == here]


def steps(times: Floats, values: Floats) -> Curve:
    """The curve of a value that is constant in each interval."""
    return np.repeat(times, 2)[1:-1], np.repeat(values, 2, axis=0)


def within(curve: Curve, span: Span | None) -> Curve:
    """The part of a curve in this span, with the point on either side."""
    if span is None:
        return curve
    first, last = np.searchsorted(curve[0], span)
    part = slice(max(first - 1, 0), last + 1)
    return curve[0][part], curve[1][part]


def denoised(values: Floats | float, scale: float) -> Floats:
    """The values, with a solver's leftovers around zero set to zero."""
    return np.where(np.abs(values) < NOISE * scale, 0.0, values)


def by_importance(result: BaseResult) -> list[BaseCase]:
    """The cases that break a limit, then those that govern, then the rest."""
    return sorted(
        result.cases,
        key=lambda it: (not (it.verification and it.verification.breaches), not it.governs),
    )


def chosen_case(result: BaseResult, case: str | int | None) -> BaseCase:
    """A case by name or by its number from 1. By default one that breaks, or else governs."""
    if not isinstance(result, BaseResult):
        raise InputError(f"result: {result!r:.60} is not a result; give what solve returned")
    if case is None:
        return by_importance(result)[0]
    names = [it.scenario.name for it in result.cases]
    if names.count(str(case)) > 1:
        raise InputError(f"case: several are named {case!r}; give its number, counting from 1")
    if isinstance(case, str) and case in names:
        return result.cases[names.index(case)]
    if str(case) in map(str, range(1, len(names) + 1)):
        return result.cases[int(case) - 1]
    raise InputError(f"case: there is no {case!r}; {suggest(str(case), names)}")
