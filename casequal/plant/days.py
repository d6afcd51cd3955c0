"""How a permit cuts the cycle into days and months."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.clock import DAY, Clock

ROUNDING = 1e-9  # share of the cycle


@dataclass(frozen=True, eq=False)
class Days:
    """The periods over which a sink's daily values are taken.

    A cycle without a date repeats: its last day wraps around, and it stands for a month. A dated
    one is a record, whose first and last days may be cut short.
    """

    cycle: float
    length: float = DAY
    start: float = 0.0  # the hour at which each begins
    sliding: bool = False  # limits also hold over a span that begins at any other time
    date: datetime | None = None  # of time 0

    @cached_property
    def edges(self) -> Floats:
        """[day + 1] h. The last lies past the cycle's end where that day wraps around."""
        if self.date is None:
            return self.start + self.length * np.arange(round(self.cycle / self.length) + 1)
        midnight = datetime.combine(self.date.date(), datetime.min.time())
        first = (self.start - (self.date - midnight) / timedelta(hours=1)) % self.length
        inside = np.arange(first, self.cycle * (1 - ROUNDING), self.length)
        return np.concatenate([[0.0], inside[inside > ROUNDING * self.cycle], [self.cycle]])

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def whole(self) -> Mask:
        """The days that are not cut short."""
        return np.diff(self.edges) > self.length - 2 * ROUNDING * self.cycle

    @cached_property
    def month(self) -> Indices:
        """The month, counted from 0, in which each day begins."""
        if self.date is None:
            return np.zeros(self.count, np.intp)
        seconds = np.round(3600 * self.edges[:-1]).astype("timedelta64[s]")
        months = (np.datetime64(self.date) + seconds).astype("datetime64[M]")
        return np.unique(months, return_inverse=True)[1]

    @property
    def month_starts(self) -> Indices:
        """The first day of each month."""
        return np.flatnonzero(np.diff(self.month, prepend=-1))

    def of(self, times: Floats) -> Indices:
        """The day in which each interval between these times lies."""
        return (np.searchsorted(self.edges, (times[:-1] + times[1:]) / 2) - 1) % self.count

    def totals(self, times: Floats, amounts: Floats) -> Floats:
        """Sum amounts [interval, ...] over each day."""
        totals = np.zeros((self.count, *amounts.shape[1:]))
        np.add.at(totals, self.of(times), amounts)
        return totals

    def sliding_starts(self, times: Floats) -> Floats:
        """The starts of the spans of a day's length that begin or end at these times, in order."""
        starts = np.append(times, times - self.length)
        if self.date is None:
            starts = starts % self.cycle
            starts[starts > self.cycle * (1 - ROUNDING)] = 0.0
        else:
            starts = starts.clip(0.0, max(self.cycle - self.length, 0.0))
        starts = np.sort(starts)
        return starts[np.diff(starts, prepend=-np.inf) > ROUNDING * self.cycle]

    def sliding_totals(self, times: Floats, amounts: Floats, starts: Floats) -> Floats:
        """Totals [start, k] of the spans from these starts, of amounts [interval, k].

        Each amount is spread evenly over its interval.
        """
        summed = np.cumsum(np.vstack([0 * amounts[:1], amounts]), axis=0)

        def until(ends: Floats) -> Floats:
            return np.column_stack([np.interp(ends, times, column) for column in summed.T])

        ends = starts + self.length
        wrapped = until(ends - self.cycle) if self.date is None else 0.0
        return until(ends) + wrapped - until(starts)

    def name(self, clock: Clock, start: float) -> str:
        """The name of the day that begins at this time."""
        if self.date is not None:
            return clock(start).removesuffix(" 00:00")
        index = round(start / self.length)
        if abs(start - index * self.length) <= ROUNDING * self.cycle:
            return clock.period(index, self.length)
        return f"the {self.length:g} h from {clock(start)}"

    def month_name(self, start: float) -> str:
        """The name of the month that begins at this time."""
        if self.date is None:
            return "the cycle"
        return f"{self.date + timedelta(seconds=round(3600 * start)):%Y-%m}"
