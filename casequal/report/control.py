"""How an in-line or a feedback design is run: its narrative, its settings and its equipment."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from casequal.feedback.design import FeedbackDesign, Pump
from casequal.feedback.result import FeedbackResult
from casequal.report.numbers import number
from casequal.report.sheets import Table
from casequal.report.units import Units
from casequal.scenario.schema import Scenario

MOST_NAMED = 6  # batches in one sentence
MOST_RATIOS = 2  # of one pump in words; more are left to the table


def narrative(scenario: Scenario, design: FeedbackDesign, units: Units) -> list[str]:
    """What a PLC has to do, a sentence or two for each source and pump."""
    lines = []
    for source, routes in design.routes.items():
        for batches, shares in _alike(routes):
            ways = [
                f"{number(100 * share)}% to {target}" for target, share in shares.items() if share
            ]
            whole = next((target for target, share in shares.items() if share == 1), None)
            which = _batches(scenario, source, batches)
            lines.append(
                f"Send {which} to {whole}." if whole else f"Split {which}: {_listed(ways)}."
            )
    for pump in design.pumps:
        lines.append(_pump_words(scenario, design, pump, units))
    for name, size in design.sizes.items():
        heel = scenario.tanks[name].min_volume
        low = f"At {number(100 * heel / size, 3)}% level" if heel and size else "When it is empty"
        lines.append(
            f"{name}'s level is 100% at {units.volume.text(size)}, above which it spills. {low}, "
            "pump out no more than comes in."
        )
    return lines


def _pump_words(scenario: Scenario, design: FeedbackDesign, pump: Pump, units: Units) -> str:
    terms = [
        f"{'plus' if gain > 0 else 'minus'} {units.flow.text(abs(gain))} "
        f"for each % of {tank}'s level"
        for tank, gain in _per_level(design, pump).items()
    ]
    law, most = ", ".join([units.flow.text(pump.base), *terms]), units.flow.text(pump.max)
    aim = f"Pump from {pump.origin} to {pump.target} at {law}."
    if pump.makeup:
        aim = f"Pump from {pump.origin} so that the whole flow into {pump.target} reaches {law}."
    ratios = [
        f"{'Add' if gain > 0 else 'Take off'} {number(abs(gain))} times the flow of "
        f"{_batches(scenario, source, batches)}."
        for source, gains in pump.per_flow.items()
        for batches, gain in _alike(gains)
        if gain
    ]
    if len(ratios) > MOST_RATIOS:
        ratios = ["While a batch runs, add its flow times its ratio in the table of routes."]
    return " ".join([aim, *ratios, f"Keep this pump between 0 and {most}."])


def _per_level(design: FeedbackDesign, pump: Pump) -> dict[str, float]:
    """A pump's gains in m3/h for each % of a tank's size."""
    return {tank: gain * design.sizes[tank] / 100 for tank, gain in pump.per_volume.items() if gain}


def pumps_table(result: FeedbackResult, units: Units) -> Table:
    """Each pump's settings, and the least and most that it delivered in any cycle judged."""
    design, verdict = result.design, result.verification
    assert design is not None and verdict is not None
    tanks = [name for name in design.sizes if any(it.per_volume.get(name) for it in design.pumps)]
    rows = []
    for pump in design.pumps:
        gains = map(_per_level(design, pump).get, tanks)
        least, most = verdict.pump_ranges[pump.origin, pump.target]
        flows = map(units.flow, [pump.base, *gains, pump.max, least * (least > 1e-6 * most), most])
        rows.append([pump.origin, pump.target, "whole flow" if pump.makeup else "own flow", *flows])
    names = ["base", *(f"per % of {name}" for name in tanks), "cap", "least seen", "most seen"]
    header = ["Pump from", "to", "sets", f"{names[0]}, {units.flow}", *names[1:]]
    return Table("Pumps", header, rows)


def routes_table(result: FeedbackResult, _units: Units) -> Table:
    """A row for each batch: its share for each target, and what it adds to each pump's law."""
    design, scenario = result.design, result.scenario
    assert design is not None
    targets = list(dict.fromkeys(to for origin, to in design.pipes if origin in design.routes))
    dosing = [pump for pump in design.pumps if pump.per_flow]
    rows = []
    for source, routes in design.routes.items():
        for at, (batch, shares) in enumerate(
            zip(scenario.sources[source].batches, routes, strict=True)
        ):
            split = [100 * shares[to] if to in shares else None for to in targets]
            gains = [
                pump.per_flow[source][at] if source in pump.per_flow else None for pump in dosing
            ]
            rows.append([source, scenario.clock(batch.start), *split, *gains])
    header = ["Source", "batch due at", *(f"to {name}, %" for name in targets)]
    return Table("Routes", header + [f"ratio for {p.origin} -> {p.target}" for p in dosing], rows)


def equipment_table(result: FeedbackResult, _units: Units) -> Table:
    assert result.design is not None
    places = defaultdict(list)
    for item, place in _equipment(result.design):
        places[item].append(place)
    rows = [[item, len(where), ", ".join(where)] for item, where in places.items()]
    return Table("Equipment", ["Equipment", "count", "where"], rows)


def _equipment(design: FeedbackDesign) -> Iterator[tuple[str, str]]:
    outlets = Counter(origin for origin, _ in design.pipes)
    split = {
        source: any(0 < share < 1 for shares in routes for share in shares.values())
        for source, routes in design.routes.items()
    }
    for origin, target in design.pipes:
        place = f"{origin} -> {target}"
        if origin not in design.routes:
            yield "Pump with flow control", place
        elif outlets[origin] > 1:
            yield "Valve with flow control" if split[origin] else "On/off valve", place
    yield from (("Level meter", name) for name in design.sizes)
    yield from (("Flow meter", f"into {pump.target}") for pump in design.pumps if pump.makeup)
    for source, routes in design.routes.items():
        gains = [pump.per_flow[source] for pump in design.pumps if source in pump.per_flow]
        if split[source] or gains:
            yield "Flow meter", f"from {source}"
        if any(len(_alike(each)) > 1 for each in (routes, *gains)):
            yield "Signal that tells which batch runs", source


def _alike(settings: Sequence[Any]) -> list[tuple[list[int], Any]]:
    """Each distinct setting, with the batches that have it."""
    groups: dict[str, tuple[list[int], Any]] = {}
    for at, setting in enumerate(settings):
        key = sorted(setting.items()) if isinstance(setting, dict) else setting
        groups.setdefault(repr(key), ([], setting))[0].append(at)
    return list(groups.values())


def _batches(scenario: Scenario, source: str, chosen: Sequence[int]) -> str:
    batches = scenario.sources[source].batches
    if len(chosen) == len(batches):
        return f"every batch of {source}"
    times = [scenario.clock(batches[at].start) for at in chosen[:MOST_NAMED]]
    times += [f"{len(chosen) - MOST_NAMED} other times"] * (len(chosen) > MOST_NAMED)
    return f"the batch{'es' * (len(chosen) > 1)} of {source} due at {_listed(times)}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
