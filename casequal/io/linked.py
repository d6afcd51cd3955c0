"""Scenario files that point at a table in place of inline batches.

Only `load` follows such a pointer. A Scenario holds the batches themselves and knows no `table`
key, so data from an archive can never cause a file to be read.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from casequal.core.errors import InputError, suggest
from casequal.io.tables.batches import Inflows
from casequal.io.tables.options import TableOptions


def with_tables(data: dict[str, Any], folder: Path, origin: str) -> dict[str, Any]:
    """A scenario file's data, with each `table` key replaced by the batches that it names."""
    stated = data.get("sources", {})
    if not isinstance(stated, dict) or not all(isinstance(s, dict) for s in stated.values()):
        return {key: value for key, value in data.items() if key != "table"}  # the schema refuses
    if "table" not in data and not any("table" in source for source in stated.values()):
        return data
    data, sources, tables = dict(data), {}, []
    if "table" in data:
        tables.append(_read(data.pop("table"), data, folder, f"{origin}: table"))
        sources = {name: {"batches": s.batches()} for name, s in tables[0].sources.items()}
    shared = list(sources)
    for name, source in stated.items():
        place, source = f"{origin}: sources.{name}", dict(source)
        given = (name in shared) + ("table" in source) + ("batches" in source)
        if given > 1:
            raise InputError(f"{place}: its batches are given twice; keep one table or list")
        if not given and shared:
            raise InputError(f"{place}: the table has no such source; {suggest(name, shared)}")
        if "table" in source:
            tables.append(_read(source.pop("table"), data, folder, f"{place}.table"))
            source["batches"] = _batches_of(name, tables[-1], place)
        sources[name] = sources.get(name, {}) | source
    _check_aligned(tables, origin)
    first, forms = tables[0], _forms(tables, data.get("measured_as"), origin)
    return {"cycle": first.cycle, **_calendar(first, data), **data, **forms, "sources": sources}


def _calendar(table: Inflows, data: dict[str, Any]) -> dict[str, Any]:
    """Return the table's keys that place time 0, unless the scenario does that itself."""
    if {"start_date", "start_time"} & data.keys():
        return {}
    # A scenario that names its own first day means the table's hours, but not its dates.
    return {"start_time": table.clock.first_hour} if "first_day" in data else table.calendar


def _forms(tables: list[Inflows], stated: Any, origin: str) -> dict[str, Any]:
    """Return the scenario's `measured_as`, with what the tables say of their own numbers."""
    if not isinstance(stated, dict | None):
        return {}  # the schema refuses
    forms = dict(stated or {})
    for table in tables:
        for name, form in table.measured_as.items():
            if forms.setdefault(name, form) != form:
                raise InputError(
                    f"{origin}: {table.origin} has {name} as {form}, but elsewhere it is as "
                    f'{forms[name]}; name it "{name} as {form}" in each table\'s columns and in '
                    "the limits, and all are converted"
                )
    return {"measured_as": forms}


def table_files(data: dict[str, Any], folder: Path) -> list[Path]:
    """The files that a scenario file's data points at."""
    sources = data.get("sources")
    holders = [data, *(sources.values() if isinstance(sources, dict) else ())]
    pointers = [holder.get("table") for holder in holders if isinstance(holder, dict)]
    names = [p.get("file") if isinstance(p, dict) else p for p in pointers]
    return [_beside(folder, name) for name in names if isinstance(name, str)]


def _beside(folder: Path, file: str) -> Path:
    return folder / file.replace("\\", "/")


def _read(pointer: Any, data: dict[str, Any], folder: Path, place: str) -> Inflows:
    from casequal.io.tables.reader import read_table  # brings in pandas, which is slow to load

    settings = dict(pointer) if isinstance(pointer, dict) else {"file": pointer}
    file = settings.pop("file", None)
    if not isinstance(file, str):
        raise InputError(f'{place}: names no file; write table = "batches.csv" or file = "..."')
    if "cycle" in settings:
        raise InputError(f"{place}.cycle: belongs to the scenario; move it to the top of the file")
    options = TableOptions.parse({**settings, "cycle": data.get("cycle")}, place)
    try:
        table = read_table(_beside(folder, file), options)
    except InputError as error:
        hint = "\nIn a scenario, an option such as --date-order is the table's key date_order."
        raise InputError(f"{place}: {error}{hint if ' --' in str(error) else ''}") from None
    # That a sink limits it shows a column to be a pollutant, whatever its name.
    found = {name for source in table.sources.values() for name in source.quality}
    if missed := {name: name for name in _limited(data) if name not in found}:
        with suppress(InputError):  # the schema then says which pollutant the batches lack
            return read_table(_beside(folder, file), options.with_more({"columns": missed}))
    return table


def _limited(data: dict[str, Any]) -> list[str]:
    """The pollutants that the sinks limit, as far as unchecked data tells."""

    def entries(holder: Any, key: str) -> dict[str, Any]:
        inner = holder.get(key) if isinstance(holder, dict) else None
        return inner if isinstance(inner, dict) else {}

    sinks = list(entries(data, "sinks").values())
    holders = sinks + [entries(sink, span) for sink in sinks for span in ("daily", "monthly")]
    return [
        name for it in holders for key in ("quality", "load", "mass") for name in entries(it, key)
    ]


def _batches_of(name: str, table: Inflows, place: str) -> list[dict[str, Any]]:
    if name in table.sources:
        return table.sources[name].batches()
    if len(table.sources) > 1:
        raise InputError(f"{place}: the table has no such source; {suggest(name, table.sources)}")
    return next(iter(table.sources.values())).batches()


def _check_aligned(tables: list[Inflows], origin: str) -> None:
    first = tables[0]
    for other in tables[1:]:
        if other.cycle != first.cycle or other.zero != first.zero:
            raise InputError(
                f"{origin}: {first.origin} and {other.origin} cover different periods; "
                "give them the same since and until"
            )
