"""Reading times such as "22:00" on the plant's own clock, where time 0 is not midnight."""

from typing import Any

from casequal.core.clock import DAY, Clock, is_multiple
from casequal.core.units import in_base_units, is_clock_time
from casequal.core.validation import Checked, Misplaced
from casequal.scenario.fields import Duration, HourOfDay, LocalTime

Place = list[str | int]


class _Calendar(Checked):
    cycle: Duration
    start_date: LocalTime | None = None
    start_time: HourOfDay = 0.0


def in_elapsed_hours(data: Any) -> Any:
    """Return a scenario's unchecked data, with its clock times as hours from time 0.

    The hours of a daily window and `daily.start` stay as they are: they are always on the clock.
    Whatever is malformed is passed on, for the schema to refuse.
    """
    if not isinstance(data, dict) or not (data.get("start_date") or data.get("start_time")):
        return data
    try:
        stated = _Calendar.model_validate({k: data[k] for k in _Calendar.model_fields if k in data})
    except ValueError:
        return data
    clock = Clock(stated.cycle, start_date=stated.start_date, start_time=stated.start_time)
    if clock.first_hour == 0:
        return data
    data = dict(data)
    for group, key in (("sources", "batches"), ("sinks", "windows")):
        if isinstance(units := data.get(group), dict):
            data[group] = {
                name: _with_spans(unit, [group, name, key], clock) for name, unit in units.items()
            }
    return data


def _with_spans(unit: Any, place: Place, clock: Clock) -> Any:
    spans = unit.get(place[-1]) if isinstance(unit, dict) else None
    if not isinstance(spans, list | tuple):
        return unit
    return unit | {place[-1]: [_span(it, [*place, n], clock) for n, it in enumerate(spans)]}


def _span(span: Any, place: Place, clock: Clock) -> Any:
    """Return a batch or a window. A time before time 0 wraps around, as the cycle does."""
    if not isinstance(span, dict):
        return span
    on_clock = [key for key in ("start", "end") if is_clock_time(span.get(key))]
    if not on_clock:
        return span
    try:
        repeats_after = in_base_units(span.get("every", clock.cycle), "time")
    except ValueError:
        return span
    if not isinstance(repeats_after, int | float) or ("every" in span and repeats_after == DAY):
        return span
    hours = {key: in_base_units(span[key], "time") - clock.first_hour for key in on_clock}
    if len(hours) == 2 and hours["end"] - hours["start"] == repeats_after:
        return span | {"start": 0.0, "end": repeats_after}
    for key in (key for key in on_clock if hours[key] < 0):
        if "every" not in span and not is_multiple(clock.cycle, DAY):
            raise Misplaced(
                [*place, key],
                f"{span[key]} on the first day is before time 0; for the next day, add 24 hours, "
                'as in "26:00"',
            )
        hours[key] %= repeats_after or DAY
    return span | hours
