"""Derived parameters: keys that change a scenario in several places at once."""

from itertools import count
from typing import Any

import numpy as np

from casequal.core.errors import InputError
from casequal.core.units import GRAMS_PER_KG
from casequal.scenario.schema import MAX_TANKS, Scenario
from casequal.scenario.timeline import batch_edges, case_of

WIDTHS = {
    "limit_width": ("flow", "quality", "load"),
    "flow_width": ("flow",),
    "quality_width": ("quality", "load"),
}
FACTORS = ("flow_factor", "strength_factor")


def derived_keys(scenario: Scenario) -> list[str]:
    own = [f"sources.{name}.{factor}" for name in scenario.sources for factor in FACTORS]
    return ["tanks", *WIDTHS, *FACTORS, *own]


def with_derived(scenario: Scenario, key: str, value: Any) -> Scenario:
    """The scenario with one of the `derived_keys` set."""
    data = scenario.to_dict()
    if key == "tanks":
        _set_tanks(data, value)
    elif type(value) not in (int, float) or value < 0:
        raise InputError(f"{key}: {value!r} cannot be used; give a factor of 0 or more")
    elif key in WIDTHS:
        _widen(scenario, data, key, value)
    else:
        source, _, factor = key.removeprefix("sources.").rpartition(".")
        for name in [source] if source else scenario.sources:
            for batch in data["sources"][name]["batches"]:
                if factor == "flow_factor":
                    batch["flow"] *= value
                else:
                    batch["quality"] = {k: value * c for k, c in batch["quality"].items()}
    return Scenario.parse(data, scenario.name)


def _set_tanks(data: dict[str, Any], wanted: Any) -> None:
    """Keep the first tanks, or add candidates like the last new one."""
    if type(wanted) is not int or not 0 <= wanted <= MAX_TANKS:
        raise InputError(f"tanks: {wanted!r} cannot be used; give a count from 0 to {MAX_TANKS}")
    given = data["tanks"]
    like: Any = next((tank for tank in reversed(given.values()) if "size" not in tank), {})
    taken = {*given, *data["sources"], *data["sinks"]}
    fresh = (name for n in count(len(given) + 1) if (name := f"T{n}") not in taken)
    data["tanks"] = dict(list(given.items())[:wanted])
    data["tanks"] |= {next(fresh): like for _ in range(wanted - len(given))}
    gone = given.keys() - data["tanks"].keys()
    data["pipes"]["forbidden"] = [p for p in data["pipes"]["forbidden"] if gone.isdisjoint(p)]


def _widen(scenario: Scenario, data: dict[str, Any], key: str, factor: float) -> None:
    """Scale each range about its middle, and each lone limit about the plant's mean."""
    case = case_of(scenario, batch_edges(scenario), scenario.limited_pollutants)
    strengths = dict(zip(case.pollutants, case.mean_quality.tolist(), strict=True))
    # The mean flow and load of a sink are known only if it takes all the water.
    flow = case.mean_flow if len(scenario.sinks) == 1 else np.nan
    moved = False
    for sink in data["sinks"].values():
        ranges = [("flow", sink["flow"], flow)]
        ranges += [("quality", ends, strengths[k]) for k, ends in sink["quality"].items()]
        for k, ends in sink["load"].items():
            ranges.append(("load", ends, strengths[k] * flow / GRAMS_PER_KG))
        for kind, ends, mean in ranges:
            centre = (ends["min"] + ends["max"]) / 2 if len(ends) == 2 else mean
            for side, value in ends.items():
                if kind in WIDTHS[key] and (value > centre if side == "max" else value < centre):
                    ends[side] = max(value + (factor - 1) * (value - centre), 0.0)
                    moved = True
    if not moved:
        raise InputError(
            f"{key}: {scenario.name} has no such limit with a width to scale; vary a limit by "
            "its path, such as sinks.NAME.flow.max"
        )
