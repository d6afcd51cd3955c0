"""The quantities that a report follows through the cycle, in casequal's own units."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError, suggest
from casequal.core.units import GRAMS_PER_KG
from casequal.design.plant import OperatingCase
from casequal.design.profile import Profile
from casequal.report.units import Shown, Units
from casequal.results.result import Case, Result
from casequal.scenario.schema import Limits, Scenario, Sink
from casequal.scenario.timeline import batch_edges, case_of

Curve = tuple[Floats, Floats]  # time and value

NOISE = 1e-6


@dataclass(frozen=True)
class Quantity:
    """A stream's flow, or one pollutant's concentration or load in it."""

    kind: Literal["flow", "quality", "load"]
    pollutant: str | None = None

    def __str__(self) -> str:
        if self.pollutant is None:
            return "flow"
        return self.pollutant if self.kind == "quality" else f"{self.pollutant} load"

    def unit(self, units: Units) -> Shown:
        return getattr(units, self.kind)

    def limits(self, sink: Sink) -> Limits:
        if self.pollutant is None:
            return sink.flow
        return getattr(sink, self.kind).get(self.pollutant, Limits())

    def at_sink(self, profile: Profile, sink: str) -> Curve | None:
        """What the sink receives, if the profile follows this quantity."""
        column = profile.sinks.index(sink)
        flow = profile.sink_flow[:, column]
        if self.pollutant is None:
            return profile.time, flow
        if self.pollutant not in profile.pollutants:
            return None
        quality = profile.sink_quality[:, column, profile.pollutants.index(self.pollutant)]
        load = np.nan_to_num(quality) * flow / GRAMS_PER_KG
        return profile.time, quality if self.kind == "quality" else load

    def raw(self, case: OperatingCase) -> Floats:
        """In each interval, what one pipe that joined all the sources would carry."""
        flow = case.generated.sum(axis=1)
        if self.pollutant is None:
            return flow
        quality = case.quality[:, :, case.pollutants.index(self.pollutant)]
        grams = (case.generated * quality).sum(axis=1)
        return grams / (GRAMS_PER_KG if self.kind == "load" else np.where(flow > 0, flow, np.nan))


FLOW = Quantity("flow")


def quantities(pollutants: tuple[str, ...]) -> Iterator[Quantity]:
    yield FLOW
    for pollutant in pollutants:
        yield Quantity("quality", pollutant)
        yield Quantity("load", pollutant)


def limited(scenario: Scenario) -> list[tuple[str, Quantity]]:
    """Each sink's flow, and all else that it limits."""
    return [
        (name, quantity)
        for name, sink in scenario.sinks.items()
        for quantity in quantities(scenario.limited_pollutants)
        if quantity == FLOW or quantity.limits(sink) != Limits()
    ]


def raw_case(scenario: Scenario) -> OperatingCase:
    """What the sources send, between one batch edge and the next."""
    return case_of(scenario, batch_edges(scenario), scenario.pollutants)


def steps(times: Floats, values: Floats) -> Curve:
    """The curve of a value that is constant in each interval."""
    return np.repeat(times, 2)[1:-1], np.repeat(values, 2)


def denoised(values: Floats | float, scale: float) -> Floats:
    """The values, with a solver's leftovers around zero set to zero."""
    return np.where(np.abs(values) < NOISE * scale, 0.0, values)


def by_importance(result: Result) -> list[Case]:
    """The cases that break a limit, then those that govern, then the rest."""
    return sorted(
        result.cases,
        key=lambda it: (not (it.verification and it.verification.breaches), not it.governs),
    )


def chosen_case(result: Result, case: str | int | None) -> Case:
    """A case by name or by its number from 1. By default one that breaks, or else governs."""
    if not isinstance(result, Result):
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
