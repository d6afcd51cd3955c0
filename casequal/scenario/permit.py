"""A sink and its permit: limits at every moment, in windows, on each day and in each month."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from casequal.core.arrays import Floats, Mask
from casequal.core.clock import DAY, Clock, is_multiple
from casequal.core.units import in_base_units, parse_unit, plain_text
from casequal.core.validation import Checked, Misplaced
from casequal.plant.chemistry import ALKALINITY, PH, STANDARD_TEMPERATURE, role
from casequal.plant.days import ROUNDING, Days
from casequal.plant.limits import Kind
from casequal.plant.reagents import Acid, measures_salinity
from casequal.scenario.fields import (
    MAX_NUMBER,
    Amount,
    Count,
    Duration,
    Flag,
    Limits,
    Name,
    QualityLimits,
    ReadingTemperature,
    Time,
    measured_range,
    optional,
    pollutant_ranges,
)

MAX_PERIODS = 10_000  # days, and windows with their repeats, of one sink

FlowLimits = Annotated[Limits, measured_range("flow")]
VolumeLimits = Annotated[Limits, measured_range("volume")]
MassLimits = Annotated[dict[Name, Limits], pollutant_ranges("mass")]
Span = tuple[float, float]


class Window(Checked):
    """Hours with flow limits of their own. One that ends before it starts wraps around.

    If it repeats every 24 h, `start` and `end` are hours of the day on the scenario's clock.
    """

    start: Time
    end: Time
    flow: FlowLimits
    every: Duration | None = None  # it repeats after this time; else once a cycle

    def spans(self, cycle: float, first_hour: float = 0.0) -> list[Span]:
        """Return the start and end of each of its repeats, in a cycle of so many hours.

        `first_hour` is the hour of the day at time 0.
        """
        every = self.every or cycle
        start = self.start - (first_hour if self.every == DAY else 0.0)
        length = self.end - self.start + (every if self.end < self.start else 0.0)
        starts = (start + repeat * every for repeat in range(-1, int(cycle / every) + 2))
        spans = ((max(begins, 0.0), min(begins + length, cycle)) for begins in starts)
        return [(begins, ends) for begins, ends in spans if ends - begins > ROUNDING * cycle]

    def covers(self, clock: Clock, times: Floats) -> Mask:
        """Return which of the intervals between these times lie in it."""
        edges = np.ravel(self.spans(clock.cycle, clock.first_hour))
        return np.searchsorted(edges, (times[:-1] + times[1:]) / 2) % 2 == 1


def _hour_or_any(value: Any) -> Any:
    if value is None or value == "any":
        return value
    with suppress(ValueError):
        if type(hour := in_base_units(value, "time")) in (int, float) and 0 <= hour <= MAX_NUMBER:
            return float(hour)
    raise ValueError(f'{value!r:.40} is no hour; give one such as 8 or "08:00", or "any"')


class Daily(Checked):
    """Limits on each day's totals and flow-weighted means.

    Days begin at the hour `start`, by default 0. With "any", the limits hold over every span of
    a day's length.
    """

    period: Duration = DAY
    volume: VolumeLimits = Limits()
    quality: QualityLimits = Field(default_factory=dict)
    mass: MassLimits = Field(default_factory=dict)
    start: Annotated[float | Literal["any"] | None, BeforeValidator(_hour_or_any)] = None


class Monthly(Checked):
    """Limits on each month's average of the daily values, as 40 CFR 122.2 defines it.

    It is their plain mean over the days with a discharge: m3 a day, mg/L, and kg a day. The days
    are those of `Daily`. Without a `start_date`, the cycle stands for the month.
    """

    volume: VolumeLimits = Limits()
    quality: QualityLimits = Field(default_factory=dict)
    mass: MassLimits = Field(default_factory=dict)


class Charge(Checked):
    """The price of each m3, and of each kg of a pollutant, that a sink receives."""

    volume: Amount = 0.0
    mass: dict[Name, Amount] = Field(default_factory=dict)


class Neutralization(Checked):
    """A dosing stage that the design may build at a sink's inlet, for `price`.

    It adds the least reagent that keeps the pH `margin` inside the sink's limits. `acid` and
    `caustic` are the prices of each kg as CaCO3. It holds the peak flow for `retention` hours.
    `acid_product` is "sulphuric" or "hydrochloric". The reagents' ions count toward the limits.
    """

    price: Amount
    acid: Amount
    caustic: Amount
    margin: Amount = 0.5
    retention: Duration = optional(0.25)
    acid_product: Acid | None = None


@dataclass(frozen=True)
class _Wording:
    """How the file put things. Two sinks that differ only in this are equal."""

    loads_per_day: tuple[str, ...] = field(default=(), compare=False)


class Sink(Checked):
    """A treatment unit, outfall or tanker: the limits on what it receives, and its prices.

    With `shutoff`, a control law returns the blend to a tank while it is outside the limits on
    its pH or temperature. A schedule never needs that. `pH_temperature` is the temperature at
    which its pH is read, by default 25 °C.
    """

    flow: FlowLimits
    quality: QualityLimits = Field(default_factory=dict)
    load: Annotated[dict[Name, Limits], pollutant_ranges("load")] = Field(default_factory=dict)
    max_inlets: Count | None = None
    daily: Daily | None = None
    windows: tuple[Window, ...] = optional(())
    monthly: Monthly | None = None
    charge: Charge = optional(Charge())
    neutralization: Neutralization | None = None
    shutoff: Flag = optional(False)
    pH_temperature: ReadingTemperature | None = None
    _wording: _Wording = PrivateAttr(_Wording())

    @property
    def pH_read_at(self) -> float:
        """The temperature at which its pH is judged, in °C."""
        return STANDARD_TEMPERATURE if self.pH_temperature is None else self.pH_temperature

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


def stated_limits(unit: Checked) -> Iterator[tuple[Kind, str | None, Limits]]:
    """Each range of a sink or a tank, with its kind and pollutant, but for those of windows."""
    for kind in Kind:
        stated: Any = unit
        for key in kind.key.split("."):
            stated = getattr(stated, key, None)
        if stated is not None:
            for pollutant, limits in ({None: stated} if kind.of_water else stated).items():
                yield kind, pollutant, limits


def days_of(sink: Sink, clock: Clock) -> Days:
    daily = sink.daily or Daily()
    start = daily.start if isinstance(daily.start, float) else 0.0
    return Days(clock, daily.period, start, daily.start == "any")


def window_spans(sink: Sink, clock: Clock) -> list[Span]:
    """Return the start and end of each repeat of each of a sink's windows."""
    return [span for it in sink.windows for span in it.spans(clock.cycle, clock.first_hour)]


def permit_edges(sink: Sink, clock: Clock) -> list[float]:
    """The times at which a window or a day begins or ends."""
    edges = [time for span in window_spans(sink, clock) for time in span]
    if sink.daily or sink.monthly:
        edges += days_of(sink, clock).edges[:-1].tolist()
    return edges


def check_judgeable(name: str, sink: Sink, clock: Clock) -> None:
    """Refuse a limit that the scenario gives no means to judge."""
    for kind, pollutant, limits in stated_limits(sink):
        place = ["sinks", name, *kind.key.split("."), *filter(None, [pollutant])]
        if limits == Limits():
            continue
        if kind.periodic and not (days := days_of(sink, clock)).whole.any():
            raise Misplaced(
                place,
                f"cannot be judged, since the {clock.cycle:g} h from {clock(0)} hold no whole "
                f"day; give a longer record, or a cycle of {days.length:g} h",
            )
        if sink.neutralization and measures_salinity(pollutant or ""):
            raise Misplaced(
                place,
                "would change with the reagent, by an amount that is not known; limit the "
                "dissolved solids (TDS) in its place, or remove the neutralization",
            )


def check_neutralization(name: str, sink: Sink) -> None:
    """Refuse a dosing stage with nothing to aim for, or with a limit that its reagent moves."""
    if sink.neutralization is None:
        return
    place, window = ["sinks", name, "neutralization"], Limits()
    for kind, pollutant, limits in stated_limits(sink):
        if kind is Kind.QUALITY and role(pollutant or "") == PH:
            window = limits
        elif role(pollutant or "") in (PH, ALKALINITY):
            raise Misplaced(
                ["sinks", name, *kind.key.split("."), pollutant or ""],
                "would change with the reagent, which is dosed for quality.pH alone; remove this "
                "limit, or the neutralization",
            )
    if window == Limits():
        message = f"has no pH to dose to; give sinks.{name}.quality.pH a min or a max, or remove it"
        raise Misplaced(place, message)
    low, high = window.min or 0.0, 14.0 if window.max is None else window.max
    if 2 * sink.neutralization.margin >= high - low:
        raise Misplaced(
            [*place, "margin"],
            f"{sink.neutralization.margin:g} leaves no window inside pH {low:g} to {high:g}; give "
            f"a margin below {(high - low) / 2:g}, or widen the limits",
        )


def check_calendar(name: str, sink: Sink, clock: Clock) -> None:
    """Refuse days and windows that do not fit the cycle."""
    cycle = clock.cycle
    periods: list[tuple[list[str | int], float | None]] = [
        (["windows", index, "every"], window.every) for index, window in enumerate(sink.windows)
    ]
    if sink.daily or sink.monthly:
        days = days_of(sink, clock)
        periods.append((["daily", "period"], days.length))
        if days.start >= days.length:
            message = f"{days.start:g} h is not within a day; give an hour below {days.length:g}"
            raise Misplaced(["sinks", name, "daily", "start"], message)
    count = 0.0
    for place, period in periods:
        if (count := count + cycle / (period or cycle)) > MAX_PERIODS:
            message = f"makes more than {MAX_PERIODS:,} days and windows; use fewer or longer ones"
            raise Misplaced(["sinks", name, *place], message)
        by_calendar = clock.start_date is not None and (place[0] == "daily" or period == DAY)
        if period and not by_calendar and not is_multiple(cycle, period):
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
        if window.start == window.end or (window.start, window.end) == (length, 0):
            raise Misplaced([*place, "end"], "the window has no length; give it one, or remove it")
        spans += [(*span, index) for span in window.spans(cycle, clock.first_hour)]
    spans.sort()
    for (_, end, earlier), (start, _, later) in zip(spans, spans[1:], strict=False):
        if start < end - 1e-9 * cycle:
            raise Misplaced(
                ["sinks", name, "windows", max(earlier, later)],
                f"overlaps windows.{min(earlier, later)} at {start:g} h; shorten one of them, "
                "so that each moment has one flow limit",
            )
