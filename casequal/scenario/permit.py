"""A sink and its permit: limits at every moment, in windows of time and on each day."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from casequal.core.clock import DAY, is_multiple
from casequal.core.units import parse_unit, plain_text
from casequal.core.validation import Checked, Misplaced
from casequal.design.limits import Kind
from casequal.scenario.fields import (
    Count,
    Duration,
    Limits,
    Name,
    QualityLimits,
    Time,
    measured_range,
    optional,
)

MAX_PERIODS = 10_000  # days, and windows with their repeats, of one sink

FlowLimits = Annotated[Limits, measured_range("flow")]
Span = tuple[float, float]


class Window(Checked):
    """Hours with flow limits of their own. One that ends before it starts wraps around."""

    start: Time
    end: Time
    flow: FlowLimits
    every: Duration | None = None  # it repeats after this time; else once a cycle

    def spans(self, cycle: float) -> list[Span]:
        every = self.every or cycle
        once = [(self.start, self.end)]
        if self.end < self.start:
            once = [(0.0, self.end), (self.start, every)]
        shifts = (repeat * every for repeat in range(round(cycle / every)))
        return [(a + shift, b + shift) for shift in shifts for a, b in once if a < b]


class Daily(Checked):
    """Limits on each day's totals and flow-weighted means. The days count from time 0."""

    period: Duration = DAY
    volume: Annotated[Limits, measured_range("volume")] = Limits()
    quality: QualityLimits = Field(default_factory=dict)
    mass: dict[Name, Annotated[Limits, measured_range("mass")]] = Field(default_factory=dict)


@dataclass(frozen=True)
class _Wording:
    """How the file put things. Two sinks that differ only in this are equal."""

    loads_per_day: tuple[str, ...] = field(default=(), compare=False)


class Sink(Checked):
    """A treatment unit or outfall, and the limits on what it receives."""

    flow: FlowLimits
    quality: QualityLimits = Field(default_factory=dict)
    load: dict[Name, Annotated[Limits, measured_range("load")]] = Field(default_factory=dict)
    max_inlets: Count | None = None
    daily: Daily | None = None
    windows: tuple[Window, ...] = optional(())
    _wording: _Wording = PrivateAttr(_Wording())

    @model_validator(mode="wrap")
    @classmethod
    def _note_wording(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        sink = handler(data)
        if isinstance(data, dict) and isinstance(loads := data.get("load"), dict):
            written = ((name, ends) for name, ends in loads.items() if isinstance(ends, dict))
            names = (name for name, ends in written if any(map(_is_per_day, ends.values())))
            sink._wording = _Wording(tuple(names))
        return sink


def _is_per_day(value: Any) -> bool:
    per = re.search(r"([^\W\d_]+)[\W\d]*$", plain_text(str(value)))  # the last word
    unit = per and parse_unit(per[1])
    return bool(unit and unit.kind == "time" and unit.factor >= DAY)


def loads_per_day(sink: Sink) -> tuple[str, ...]:
    """The pollutants whose load was written for a day, though it holds at every moment."""
    return sink._wording.loads_per_day


def stated_limits(sink: Sink) -> Iterator[tuple[Kind, str | None, Limits]]:
    """Each range with its kind and its pollutant, but for those of the windows."""
    for kind in Kind:
        stated: Any = sink
        for key in kind.key.split("."):
            stated = getattr(stated, key, None)
        if stated is not None:
            for pollutant, limits in ({None: stated} if kind.of_water else stated).items():
                yield kind, pollutant, limits


def permit_edges(sink: Sink, cycle: float) -> list[float]:
    """The times at which a window or a day begins or ends."""
    edges = [time for window in sink.windows for span in window.spans(cycle) for time in span]
    if sink.daily:
        edges += [day * sink.daily.period for day in range(round(cycle / sink.daily.period))]
    return edges


def check_calendar(name: str, sink: Sink, cycle: float) -> None:
    """Refuse days and windows that do not fit the cycle."""
    periods: list[tuple[list[str | int], float | None]] = [
        (["windows", index, "every"], window.every) for index, window in enumerate(sink.windows)
    ]
    periods += [(["daily", "period"], sink.daily.period)] if sink.daily else []
    count = 0.0
    for place, period in periods:
        if (count := count + cycle / (period or cycle)) > MAX_PERIODS:
            message = f"makes more than {MAX_PERIODS:,} days and windows; use fewer or longer ones"
            raise Misplaced(["sinks", name, *place], message)
        if period and not is_multiple(cycle, period):
            raise Misplaced(
                ["sinks", name, *place],
                f"the cycle of {cycle:g} h is no whole number of periods of {period:g} h; repeat "
                f"the batches until it is one, or give a period that divides the cycle",
            )
    spans = []
    for index, window in enumerate(sink.windows):
        place, length = ["sinks", name, "windows", index], window.every or cycle
        for key in ("start", "end"):
            if (time := getattr(window, key)) > length:
                raise Misplaced(
                    [*place, key],
                    f"{time:g} h is beyond the {length:g} h after which the window repeats; "
                    "wrap it around with an end before its start",
                )
        if window.start == window.end or not window.spans(cycle):
            raise Misplaced([*place, "end"], "the window has no length; give it one, or remove it")
        spans += [(*span, index) for span in window.spans(cycle)]
    spans.sort()
    for (_, end, earlier), (start, _, later) in zip(spans, spans[1:], strict=False):
        if start < end - 1e-9 * cycle:
            raise Misplaced(
                ["sinks", name, "windows", max(earlier, later)],
                f"overlaps windows.{min(earlier, later)} at {start:g} h; shorten one of them, "
                "so that each moment has one flow limit",
            )
