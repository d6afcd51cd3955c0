"""The one definition of the limits on a day, on any day-long span and on a month's average.

Schedules, control laws, logs and stress tests all record what a sink receives in a `Totalizer`,
and ask this module. A limit that holds at every moment is defined by `Limit.excess` alone.
"""

from typing import NamedTuple, Self

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.days import ROUNDING, Days
from casequal.plant.limits import Limit

DRY_DAY = 1e-6  # share of the wettest day's water, up to which a day has no discharge


class Totalizer(NamedTuple):
    """The running totals of what a sink has received, through one cycle or several on end."""

    times: Floats  # [point] h, rising from 0
    readings: Floats  # [point, 1 + pollutant] m3 and g since time 0

    @classmethod
    def of(cls, times: Floats, amounts: Floats) -> Self:
        """Return the totalizer of amounts [step, k] that come between these times."""
        return cls(times, np.cumulative_sum(amounts, axis=0, include_initial=True))

    def between(self, starts: Floats, ends: Floats) -> Floats:
        """Return the totals [..., k] of these spans. Beyond either of its ends, the run repeats."""
        return self._reading_at(ends) - self._reading_at(starts)

    def _reading_at(self, times: Floats) -> Floats:
        runs, within = np.divmod(times, self.times[-1])
        step = np.searchsorted(self.times[1:-1], within, "right")
        before, after = self.readings[step], self.readings[step + 1]
        share = (within - self.times[step]) / (self.times[step + 1] - self.times[step]).clip(1e-300)
        return before + share[..., None] * (after - before) + runs[..., None] * self.readings[-1]


class Periods(NamedTuple):
    """How a limit fares in each of some periods."""

    starts: Floats  # h
    excess: Floats  # the share by which it is passed: negative within it, and -inf if not judged


def count_of_periods(limit: Limit) -> int:
    """Return how many values `in_each_period` gives for one cycle."""
    assert limit.days is not None
    return len(limit.days.month_starts) if limit.kind.monthly else limit.days.count


def in_each_period(limit: Limit, received: Totalizer) -> Periods:
    """Judge a daily or a monthly limit. Both arrays are [cycle, day or month].

    A day counts in the cycle in which it ends. Its start is counted from that cycle's beginning,
    and so may be negative. Where days may begin at any time, each has the worst span that ends
    in it.
    """
    days = limit.days
    assert days is not None
    cycles = round(received.times[-1] / days.cycle)
    if days.sliding:
        return _worst_of_each_day(days, in_any_span(limit, received), cycles)
    wrapped = days.edges[1:] > days.cycle * (1 + ROUNDING)
    starts = np.tile(days.edges[:-1] - days.cycle * wrapped, (cycles, 1))
    in_run = starts + days.cycle * np.arange(cycles)[:, None]
    totals = _without_trickles(received.between(in_run, in_run + np.diff(days.edges)))
    if limit.kind.monthly:
        return Periods(starts[:, days.month_starts], _in_each_month(limit, days, totals))
    judged = days.whole | limit.binds_part_days
    return Periods(starts, _or_unjudged(np.where(judged, limit.excess(totals), np.nan)))


def in_any_span(limit: Limit, received: Totalizer) -> Periods:
    """Judge a daily limit on each day-long span that begins or ends where a rate may change.

    The totals are linear between those spans, so no other span is worse.
    """
    days = limit.days
    assert days is not None
    starts = days.sliding_starts(received.times)
    totals = received.between(starts, starts + min(days.length, days.cycle))
    return Periods(starts, _or_unjudged(limit.excess(_without_trickles(totals))))


def _worst_of_each_day(days: Days, spans: Periods, cycles: int) -> Periods:
    run, count = cycles * days.cycle, cycles * days.count
    ends = (spans.starts + min(days.length, days.cycle) - ROUNDING * days.cycle) % run
    day = (ends / run * count).astype(np.intp).clip(max=count - 1)
    worst, latest_end = np.full(count, -np.inf), np.arange(1, count + 1) * run / count
    np.maximum.at(worst, day, spans.excess)
    is_worst = spans.excess == worst[day]
    np.minimum.at(latest_end, day[is_worst], ends[is_worst] + ROUNDING * days.cycle)
    starts = latest_end.reshape(cycles, -1) - days.cycle * np.arange(cycles)[:, None] - days.length
    return Periods(starts if days.wraps else starts.clip(0), worst.reshape(cycles, -1))


def _in_each_month(limit: Limit, days: Days, totals: Floats) -> Floats:
    """Return the excess [cycle, month] of the plain mean over the days with a discharge.

    That is the average of 40 CFR 122.2. A part day counts only where it makes the average worse.
    """
    averages, wet = days.averages(limit.binds_part_days), totals[..., 0] > 0
    firsts = np.flatnonzero(np.diff(averages.average, prepend=-1))
    values = np.where(wet, limit.measure(totals), 0.0)
    total = np.add.reduceat(values[:, averages.days], firsts, axis=1)
    count = np.add.reduceat(wet[:, averages.days].astype(float), firsts, axis=1)
    # A month without a discharge has no concentration, and a volume and a mass of nothing.
    mean = total / np.where(count > 0, count, np.nan if limit.kind.ratio else 1.0)
    worst = np.full((len(days.month_starts), len(totals)), -np.inf)
    np.maximum.at(worst, averages.month, _or_unjudged(limit.excess_of(mean)).T)
    return worst.T


def _without_trickles(totals: Floats) -> Floats:
    """Return the totals [..., 1 + pollutant], with no water on a day that has next to none."""
    water = totals[..., 0]
    water[water <= DRY_DAY * water.max(initial=0.0)] = 0.0
    return totals


def _or_unjudged(excess: Floats) -> Floats:
    return np.where(np.isnan(excess), -np.inf, excess)
