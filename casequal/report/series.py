"""The quantities that a report follows through the cycle, in casequal's own units."""

import weakref
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError, suggest
from casequal.core.units import GRAMS_PER_KG
from casequal.design.chemistry import has_mass
from casequal.design.limits import Kind, Limit, Quantity
from casequal.design.plant import OperatingCase
from casequal.design.profile import Profile
from casequal.io.archive.solves import Solved
from casequal.report.nominal import as_result
from casequal.results.result import Case, Result
from casequal.scenario.schema import Scenario, batch_edges
from casequal.scenario.timeline import case_of
from casequal.verify.limits import Breach

Curve = tuple[Floats, Floats]  # time and value

NOISE = 1e-6
FLOW = Quantity(Kind.FLOW, None, ())

_CASES: dict[int, OperatingCase] = {}  # by the id of a scenario that is still alive


@dataclass(frozen=True)
class Gauge:
    """One quantity at one sink, with every limit on it."""

    sink: str
    quantity: Quantity
    limits: tuple[Limit, ...] = ()


def raw_case(scenario: Scenario) -> OperatingCase:
    """What the sources send, and the limits, between one edge and the next."""
    if id(scenario) not in _CASES:
        _CASES[id(scenario)] = case_of(scenario, batch_edges(scenario), scenario.pollutants)
        weakref.finalize(scenario, _CASES.pop, id(scenario), None)
    return _CASES[id(scenario)]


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
    case, groups = raw_case(scenario), defaultdict[object, list[Limit]](list)
    for limit in case.limits:
        groups[limit.sink, limit.kind, limit.quantity.pollutant].append(limit)
    found = []
    for index, sink in enumerate(case.sinks):
        found.append(Gauge(sink, FLOW, tuple(groups.pop((index, Kind.FLOW, None), ()))))
        own = (limits for limits in groups.values() if limits[0].sink == index)
        found += [Gauge(sink, limits[0].quantity, tuple(limits)) for limits in own]
    return found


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


def breaches_at(case: Case, gauge: Gauge) -> list[Breach]:
    assert case.verification is not None
    here = gauge.sink, gauge.quantity.kind.key, gauge.quantity.pollutant
    return [it for it in case.verification.breaches if (it.unit, it.kind, it.pollutant) == here]


def steps(times: Floats, values: Floats) -> Curve:
    """The curve of a value that is constant in each interval."""
    return np.repeat(times, 2)[1:-1], np.repeat(values, 2, axis=0)


def denoised(values: Floats | float, scale: float) -> Floats:
    """The values, with a solver's leftovers around zero set to zero."""
    return np.where(np.abs(values) < NOISE * scale, 0.0, values)


def by_importance(result: Result) -> list[Case]:
    """The cases that break a limit, then those that govern, then the rest."""
    return sorted(
        result.cases,
        key=lambda it: (not (it.verification and it.verification.breaches), not it.governs),
    )


def chosen_case(result: Solved, case: str | int | None) -> Case:
    """A case by name or by its number from 1. By default one that breaks, or else governs."""
    if not isinstance(result := as_result(result), Result):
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
