"""Bringing all the values of a pollutant to one form, such as nitrate as N."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from casequal.core.validation import Misplaced
from casequal.plant.species import conversion, is_in_doubt, named_form
from casequal.scenario.fields import Limits, WithForms

Place = tuple[str | int, ...]


class _Value(NamedTuple):
    place: Place
    form: str | None  # None for a value that does not say


def in_one_form(scenario: Any) -> dict[str, Any] | None:
    """Return the scenario's data with each pollutant in one form, or None if nothing changes.

    That form is the one in `measured_as`, or else that of the name, or else the first one stated.
    """
    for name, form in scenario.measured_as.items():
        if named_form(name) not in (None, form):
            message = f"its name says as {named_form(name)}; remove this, or rename the pollutant"
            raise Misplaced(["measured_as", name], message)
    tables = dict(_tables(scenario))
    names = {keys[0] for it in tables.values() if isinstance(it, WithForms) for keys in it.forms}
    if not names:
        return None
    data = scenario.to_dict()
    for name in sorted(names):
        values = list(_values_of(name, tables))
        first = next(value.form for value in values if value.form)
        wanted = scenario.measured_as.get(name) or named_form(name) or first
        if name not in scenario.measured_as:
            _refuse_doubt(name, values, wanted)
        for value in values:
            _convert(data, value, wanted)
        if is_in_doubt(name, wanted):
            data.setdefault("measured_as", {})[name] = wanted
    return data


def _tables(scenario: Any) -> Iterator[tuple[Place, dict[str, Any]]]:
    """Yield each table of pollutants, with its place."""
    for name, source in scenario.sources.items():
        for number, batch in enumerate(source.batches):
            yield ("sources", name, "batches", number, "quality"), batch.quality
    for name, tank in scenario.tanks.items():
        yield ("tanks", name, "quality"), tank.quality
    for name, sink in scenario.sinks.items():
        yield ("sinks", name, "quality"), sink.quality
        yield ("sinks", name, "load"), sink.load
        for key, period in (("daily", sink.daily), ("monthly", sink.monthly)):
            if period is not None:
                yield ("sinks", name, key, "quality"), period.quality
                yield ("sinks", name, key, "mass"), period.mass


def _values_of(name: str, tables: dict[Place, dict[str, Any]]) -> Iterator[_Value]:
    """Yield a pollutant's values, but for those of zero, which are the same in any form."""
    for place, table in tables.items():
        forms, entry = table.forms if isinstance(table, WithForms) else {}, table.get(name)
        numbers: dict[tuple[str, ...], Any] = {(name,): entry}
        if isinstance(entry, Limits):
            numbers = {(name, end): number for end, number in entry}
        for keys, number in numbers.items():
            if number or keys in forms:
                yield _Value((*place, *keys), forms.get(keys))


def _refuse_doubt(name: str, values: list[_Value], wanted: str) -> None:
    other = next((value.form for value in values if value.form not in (None, wanted)), None)
    unsaid = next((value for value in values if value.form is None), None)
    if other and unsaid:
        raise Misplaced(
            unsaid.place,
            f"could be measured as {wanted} or as {other}; say which, as in "
            f'"10 mg/L as {other}", or name the pollutant "{name} as {other}"',
        )


def _convert(data: Any, value: _Value, wanted: str) -> None:
    *parents, last = value.place
    for key in parents:
        data = data[key]
    try:
        data[last] *= conversion(value.form, wanted)
    except ValueError as error:
        raise Misplaced(value.place, str(error)) from None
