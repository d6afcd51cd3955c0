"""How a permit cuts the cycle into days and months."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.clock import DAY, Clock, is_multiple

ROUNDING = 1e-9  # share of the cycle


class Averages(NamedTuple):
    """Sets of days over which a monthly average is taken, one set after another."""

    days: Indices  # [member]
    average: Indices  # [member] the set that it is in
    month: Indices  # [set]


@dataclass(frozen=True, eq=False)
class Days:
    """The periods over which a sink's daily values are taken.

    In a cycle of whole days, the last day wraps around. Any other cycle is a dated record, whose
    first and last days may be cut short. Without a date, the cycle stands for a month.
    """

    clock: Clock
    length: float = DAY
    start: float = 0.0  # the hour on the clock at which each begins
    sliding: bool = False  # limits also hold over a span that begins at any other time

    @property
    def cycle(self) -> float:
        return self.clock.cycle

    @property
    def wraps(self) -> bool:
        """Whether a day runs on from the cycle's end into its beginning."""
        return is_multiple(self.cycle, self.length)

    @cached_property
    def edges(self) -> Floats:
        """[day + 1] h. The last lies past the cycle's end where that day wraps around."""
        first = (self.start - self.clock.first_hour) % self.length
        if self.wraps:
            return first + self.length * np.arange(round(self.cycle / self.length) + 1)
        inside = np.arange(first, self.cycle * (1 - ROUNDING), self.length)
        return np.concatenate([[0.0], inside[inside > ROUNDING * self.cycle], [self.cycle]])

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def whole(self) -> Mask:
        """The days that are not cut short."""
        return np.diff(self.edges) > self.length - 2 * ROUNDING * self.cycle

    @property
    def straddles(self) -> bool:
        """Whether some day lies in two cycles."""
        return self.wraps and (self.sliding or self.edges[0] > ROUNDING * self.cycle)

    @cached_property
    def month(self) -> Indices:
        """The month, counted from 0, in which each day begins."""
        if self.clock.start_date is None:
            return np.zeros(self.count, np.intp)
        seconds = np.round(3600 * self.edges[:-1]).astype("timedelta64[s]")
        months = (np.datetime64(self.clock.start_date) + seconds).astype("datetime64[M]")
        if self.straddles and self.count > 1:
            months[-1] = months[-2]  # a day that is pieced together opens no month of its own
        return np.unique(months, return_inverse=True)[1]

    @property
    def month_starts(self) -> Indices:
        """The first day of each month."""
        return np.flatnonzero(np.diff(self.month, prepend=-1))

    def averages(self, part_days: bool) -> Averages:
        """Return each month's whole days; with `part_days`, also those with each part day added.

        A limit that holds on all of these holds whether or not a part day is counted.
        """
        sets, months, whole = [], [], self.whole
        for month, days in enumerate(np.split(np.arange(self.count), self.month_starts[1:])):
            parts = days[~whole[days]].tolist() if part_days else []
            for count in range(len(parts) + 1):
                for added in combinations(parts, count):
                    if members := [*days[whole[days]], *added]:
                        sets.append(members)
                        months.append(month)
        average = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
        return Averages(np.concatenate(sets), average, np.array(months))

    def of(self, times: Floats) -> Indices:
        """The day in which each interval between these times lies."""
        return (np.searchsorted(self.edges, (times[:-1] + times[1:]) / 2) - 1) % self.count

    def sliding_starts(self, times: Floats) -> Floats:
        """Return, in order, the starts of the day-long spans that begin or end at these times.

        The times run from 0 through one cycle or several.
        """
        starts, span = np.append(times - self.length, times), times[-1]
        if self.wraps:
            starts = starts % span
            starts[starts > span - ROUNDING * self.cycle] = 0.0
        else:
            last_cycle = round(span / self.cycle) - 1
            record_begins = self.cycle * (starts // self.cycle).clip(0, last_cycle)
            latest = max(self.cycle - self.length, 0.0)
            starts = starts.clip(record_begins, record_begins + latest)
        starts = np.sort(starts, kind="stable")
        return starts[np.diff(starts, prepend=-np.inf) > ROUNDING * self.cycle]

    def name(self, start: float) -> str:
        """The name of the day that begins at this time."""
        clock = self.clock
        if clock.start_date is not None:
            return clock(start).removesuffix(" 00:00")
        index = round(start / self.length)
        if abs(start - index * self.length) <= ROUNDING * self.cycle:
            return clock.period(index, self.length)
        return f"the {self.length:g} h from {clock(start)}"

    def month_name(self, start: float) -> str:
        """The name of the month that begins at this time."""
        if self.clock.start_date is None:
            return "the cycle"
        return f"{self.clock.start_date + timedelta(seconds=round(3600 * start)):%Y-%m}"
