"""Dotted paths into a scenario, such as sinks.O1.quality.COD.max."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from casequal.core.errors import InputError, suggest
from casequal.core.validation import Checked, dotted
from casequal.scenario.fields import Limits
from casequal.scenario.permit import Daily, Monthly, Sink
from casequal.scenario.schema import Scenario


def _children(node: Any, place: list[str | int], scenario: Scenario) -> dict[str, Any]:
    if isinstance(node, Sink):
        return dict(node) | {"daily": node.daily or Daily(), "monthly": node.monthly or Monthly()}
    if isinstance(node, Checked):
        return dict(node)
    if isinstance(node, tuple):
        return {str(index): item for index, item in enumerate(node)}
    if len(place) >= 3 and isinstance(node, dict) and place[2] in ("decay", "charge"):
        return dict.fromkeys(scenario.pollutants, 0.0) | node
    if len(place) >= 3 and place[0] in ("sinks", "tanks") and isinstance(node, dict):
        # A path may add a limit on a pollutant that the unit leaves free.
        return dict.fromkeys(scenario.pollutants, Limits()) | node
    return node if isinstance(node, dict) else {}


def resolve(scenario: Scenario, path: str) -> tuple[list[str | int], Any]:
    """The keys that a path names, and the value there. Names may hold dots themselves."""
    place: list[str | int] = []
    node: Any = scenario
    rest = path
    while True:
        children = _children(node, place, scenario)
        matches = [key for key in children if rest == key or rest.startswith(f"{key}.")]
        if not matches:
            word = rest.split(".")[0]
            inside = f" in {dotted(place)}" if place else ""
            raise InputError(
                f"{scenario.name}: {path}: there is no {word!r}{inside}; {suggest(word, children)}"
            )
        key = max(matches, key=len)
        place.append(int(key) if isinstance(node, tuple) else key)
        node = children[key]
        if rest == key:
            return place, node
        rest = rest[len(key) + 1 :]


def matching(scenario: Scenario, path: str) -> list[str]:
    """Return the paths that a path stands for, in which a `*` means every name or number there."""
    before, star, after = f".{path}.".partition(".*.")
    if not star:
        return [path]
    place, node = resolve(scenario, before[1:]) if before else ([], scenario)
    names = list(_children(node, place, scenario))
    if "*" in names:  # a unit of that very name
        return [path]
    found, faults = [], []
    for name in names:
        try:
            paths = matching(scenario, f"{before}.{name}.{after}"[1:-1])
            found += [each for each in paths if resolve(scenario, each)]
        except InputError as fault:  # such as a batch that does not state the pollutant
            faults.append(fault)
    if not found:
        nothing = InputError(
            f"{scenario.name}: {path}: matches nothing; check what is before the *"
        )
        raise faults[0] if faults else nothing
    return found


def with_changes(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A checked copy of the scenario with new values at the given paths."""
    data = scenario.to_dict()
    for pattern, value in changes.items():
        for path in matching(scenario, pattern):
            *parents, last = resolve(scenario, path)[0]
            node: Any = data
            for key in parents:
                node = node[key] if isinstance(key, int) else node.setdefault(key, {})
            node[last] = value.item() if hasattr(value, "item") else deepcopy(value)
    return Scenario.parse(data, scenario.name)
