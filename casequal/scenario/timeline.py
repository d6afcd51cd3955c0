"""From scenarios to arrays: the intervals of equation 6, and what each source sends in them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import InputError
from casequal.design.plant import OperatingCase, Plant
from casequal.scenario.schema import Limits, Scenario, Sink, Source, Tank

MAX_FLOW_VALUES = 20_000_000  # intervals times origins times targets
SAME_TIME = 1e-10  # share of the cycle within which two edges differ only by rounding


def batch_edges(scenario: Scenario) -> Floats:
    """Equation 5: every time at which a batch begins or ends, and both ends of the cycle."""
    batches = [batch for source in scenario.sources.values() for batch in source.batches]
    edges = np.unique([0.0, scenario.cycle, *(t for b in batches for t in (b.start, b.end))])
    edges = edges[np.diff(edges, prepend=-np.inf) > SAME_TIME * scenario.cycle]
    edges[-1] = scenario.cycle
    return edges


def control_times(scenario: Scenario, splits: int = 1) -> Floats:
    """The times at which flows may change."""
    edges = batch_edges(scenario)
    tanks = len(scenario.tanks)
    values = (len(edges) - 1) * splits
    values *= (len(scenario.sources) + tanks) * (len(scenario.sinks) + tanks)
    if values > MAX_FLOW_VALUES:
        raise InputError(
            f"{scenario.name}: its intervals and candidate pipes make {values:,} flows, above the "
            f"limit of {MAX_FLOW_VALUES:,}; use fewer control splits, batches or tanks"
        )
    starts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(splits) / splits
    return np.append(starts.ravel(), scenario.cycle)


def batch_spans(source: Source, times: Floats) -> tuple[Indices, Indices]:
    """Each batch's first interval, and how many it covers, counting on around the cycle."""
    middles = (times[:-1] + times[1:]) / 2
    start = np.array([batch.start for batch in source.batches])
    end = np.array([batch.end for batch in source.batches])
    first = np.searchsorted(middles, start)
    return first, np.searchsorted(middles, end) - first + len(middles) * (end < start)


def case_of(scenario: Scenario, times: Floats, pollutants: Sequence[str]) -> OperatingCase:
    """The scenario's schedule and limits on a grid that holds every batch edge."""
    intervals = len(times) - 1
    sent = np.zeros((2 * intervals, len(scenario.sources), 1 + len(pollutants)))
    for index, source in enumerate(scenario.sources.values()):
        for batch, first, count in zip(source.batches, *batch_spans(source, times), strict=True):
            loads = [batch.flow * batch.quality[name] for name in pollutants]
            sent[first : first + count, index] += [batch.flow, *loads]
    sent = sent[:intervals] + sent[intervals:]
    generated = sent[:, :, 0]
    sinks = list(scenario.sinks.values())

    def limits(kind: str) -> Floats:
        ranges = [_ends(getattr(sink, kind).get(name)) for sink in sinks for name in pollutants]
        return np.reshape(ranges, (len(sinks), len(pollutants), 2))

    return OperatingCase(
        times=times,
        generated=generated,
        quality=sent[:, :, 1:] / np.where(generated > 0, generated, 1.0)[:, :, None],
        pollutants=tuple(pollutants),
        flow_limits=np.array([_ends(sink.flow) for sink in sinks]),
        quality_limits=limits("quality"),
        load_limits=limits("load"),
    )


def plant_of(scenarios: Sequence[Scenario], control_splits: int = 1) -> Plant:
    """The plant that serves all these operating cases, with their limited pollutants."""
    first = scenarios[0]
    cases = []
    for scenario in aligned(scenarios):
        times = control_times(scenario, control_splits)
        cases.append(case_of(scenario, times, scenario.limited_pollutants))
    return hardware_of(first, tuple(cases))


def hardware_of(scenario: Scenario, cases: tuple[OperatingCase, ...]) -> Plant:
    """The scenario's superstructure (the paper's section 3) and rules, for these cases."""
    origins: dict[str, Source | Tank] = {**scenario.sources, **scenario.tanks}
    targets: dict[str, Tank | Sink] = {**scenario.tanks, **scenario.sinks}
    forbidden = set(scenario.pipes.forbidden)
    tanks = scenario.tanks.values()
    return Plant(
        sources=tuple(scenario.sources),
        tanks=tuple(scenario.tanks),
        sinks=tuple(scenario.sinks),
        heel=np.array([tank.min_volume for tank in tanks]),
        capacity=np.array([_cap(t.max_size) if t.size is None else t.size for t in tanks]),
        existing=np.array([tank.size is not None for tank in tanks], bool),
        allowed=np.array([[a != b and (a, b) not in forbidden for b in targets] for a in origins]),
        max_outlets=np.array([_cap(unit.max_outlets) for unit in origins.values()]),
        max_inlets=np.array([_cap(unit.max_inlets) for unit in targets.values()]),
        min_volume=scenario.pipes.min_volume,
        max_flow=_cap(scenario.pipes.max_flow),
        coefficient=scenario.cost.coefficient,
        exponent=scenario.cost.exponent,
        per_pipe=scenario.cost.per_pipe,
        cases=cases,
    )


def aligned(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The cases with their units in the first one's order. They must agree on the hardware."""
    first = scenarios[0]
    expected = _shared_rules(first)
    for other in scenarios[1:]:
        found = _shared_rules(other)
        for key in expected | found:
            if expected.get(key) != found.get(key):
                raise InputError(
                    f"{other.name}: {key} is {found.get(key, 'absent')}, but "
                    f"{expected.get(key, 'absent')} in {first.name}; operating cases share one "
                    "plant, so make them agree (an idle source takes batches = [])"
                )
    groups = ("sources", "tanks", "sinks")
    return [
        case.model_copy(
            update={g: {name: getattr(case, g)[name] for name in getattr(first, g)} for g in groups}
        )
        for case in scenarios
    ]


def _shared_rules(scenario: Scenario) -> dict[str, Any]:
    """All that describes the hardware and not one case's case, by dotted path."""
    tables: dict[str, Any] = {"cost": scenario.cost, "pipes": scenario.pipes}
    rules: dict[str, Any] = {}
    for group in ("sources", "tanks", "sinks"):
        for name, unit in getattr(scenario, group).items():
            rules[f"{group}.{name}"] = "present"
            tables[f"{group}.{name}"] = unit
    for path, table in tables.items():
        for key, value in table:
            if value is not None and key not in ("batches", "flow", "quality", "load"):
                rules[f"{path}.{key}"] = sorted(set(value)) if key == "forbidden" else value
    return rules


def _cap(limit: float | None) -> float:
    return np.inf if limit is None else float(limit)


def _ends(limits: Limits | None) -> tuple[float, float]:
    if limits is None:
        return -np.inf, np.inf
    return -np.inf if limits.min is None else limits.min, _cap(limits.max)
