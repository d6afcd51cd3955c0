"""When each row's water runs, for batch tables and time series. Times are in seconds."""

import math
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import InputError
from casequal.io.tables.dates import DAY
from casequal.io.tables.options import TableOptions
from casequal.io.tables.sheet import Findings
from casequal.io.tables.times import HOUR, Times, on_date, window_edge

GAP = 1.5  # times the usual step
_SLACK = 1e-3  # s


@dataclass(frozen=True, eq=False)
class Spans:
    """The rows of one source that lie in the window."""

    index: Indices  # into the columns
    start: Floats  # from time zero
    end: Floats  # may lie beyond the cycle
    length: Floats  # over which the row's volume runs, before any cut by the window


@dataclass(frozen=True, eq=False)
class Periods:
    spans: dict[str, Spans]
    cycle: float
    cycles: int  # how many are folded into one
    zero: float  # on the table's own axis


def _hours(seconds: float) -> str:
    return f"{seconds / HOUR:.10g}"


def _asked_cycle(options: TableOptions) -> float | None:
    if options.cycle is None:
        return DAY if options.fold else None
    return max(round(options.cycle * HOUR, 6), 1e-6)


def _window(times: Times, first: float, options: TableOptions) -> tuple[float | None, float | None]:
    since, until = (
        None if text is None else window_edge(text, option, times, first)
        for text, option in ((options.since, "--since"), (options.until, "--until"))
    )
    return since, until


def _cut(
    index: Indices, start: Floats, end: Floats, length: Floats, low: float, high: float
) -> Spans:
    start, end = np.maximum(start, low) - low, np.minimum(end, high) - low
    keep = end - start > _SLACK
    return Spans(index[keep], start[keep], end[keep], length[keep])


def batch_periods(
    times: dict[str, Times], groups: dict[str, Indices], options: TableOptions, findings: Findings
) -> Periods:
    begins = on_date(times["start"], times.get("date"))
    start, kind, cycle = begins.seconds, begins.kind, _asked_cycle(options)
    end = _batch_ends(times, begins, cycle)
    midnight = start.min() // DAY * DAY if kind == "dated" else 0.0
    since, until = _window(begins, midnight, options)
    zero = midnight if since is None else since
    high = math.inf if until is None else until
    spans = {n: _cut(i, start[i], end[i], (end - start)[i], zero, high) for n, i in groups.items()}
    index, starts, ends = (
        np.concatenate([getattr(s, key) for s in spans.values()])
        for key in ("index", "start", "end")
    )
    if not len(index):
        raise InputError(f"{begins.column.origin}: no batch lies between --since and --until")
    if cycle is None:
        cycle = high - zero if until is not None else _natural_cycle(begins, starts, ends, findings)
    cycles = int(starts.max() // cycle) + 1
    if options.fold and until is not None:
        cycles = _whole_cycles(begins, high - zero, cycle)
    elif cycles > 1 and not options.fold:
        raise begins.column.fault(
            index[starts >= cycle].min(),
            f"lies outside the cycle of {_hours(cycle)} h; give a longer --cycle, a window with "
            "--since and --until, or --fold to average the cycles",
        )
    if (ends - starts).max() > cycles * cycle + _SLACK:
        raise begins.column.fault(
            index[np.argmax(ends - starts)],
            "starts a batch longer than the cycle; lengthen --cycle",
        )
    if (over := ends > cycles * cycle + _SLACK).any():
        rows = ", ".join(map(str, np.sort(begins.column.rows[index[over]])[:8]))
        findings.notes.append(f"Batches that run on into the next cycle wrap around: row {rows}.")
    if kind == "dated":
        findings.notes.append(
            f"Time 0 is {np.datetime64(int(zero), 's').item():%H:%M} on the first day."
        )
    return Periods(spans, cycle, cycles, zero)


def _batch_ends(times: dict[str, Times], begins: Times, cycle: float | None) -> Floats:
    start = begins.seconds
    ends = times.get("end") or times["duration"]
    if "end" not in times:
        if ends.kind == "dated":
            raise ends.column.fault(0, "is not a duration; give it as a number or like 01:30")
        end = start + ends.seconds
    else:
        days = times.get("end_date") or (
            begins if begins.kind not in ("elapsed", "clock") else None
        )
        placed = on_date(ends, days)
        if (placed.kind == "dated") != (begins.kind == "dated"):
            raise ends.column.fault(0, "is not the same kind of time as the start; make them alike")
        end = placed.seconds
        if (early := end < start).any():
            end = end + early * _wrap(ends, begins, early, cycle, "end_date" in times)
    if (end <= start).any():
        raise ends.column.fault(
            np.argmax(end <= start),
            "leaves the batch no length; correct it (a whole day runs from 00:00 to 24:00)",
        )
    return end


def _wrap(ends: Times, begins: Times, early: np.ndarray, cycle: float | None, dated: bool) -> float:
    """What to add to an end that lies before its start."""
    at = np.argmax(early)
    if dated or ends.kind == "dated":
        raise ends.column.fault(at, "is before the batch's start; correct one of them")
    if begins.kind == "elapsed":
        if cycle is None:
            raise ends.column.fault(
                at, "is before the start; give the --cycle that it wraps around"
            )
        return cycle
    if begins.kind == "clock" and begins.seconds.max() > DAY:
        return cycle or DAY * math.ceil(begins.seconds.max() / DAY)
    if begins.kind == "clock" and cycle is not None and cycle % DAY:
        raise ends.column.fault(
            at, f"is past midnight, in a cycle of {_hours(cycle)} h; give --cycle 24, or use hours"
        )
    return DAY


def _natural_cycle(begins: Times, starts: Floats, ends: Floats, findings: Findings) -> float:
    if begins.kind == "elapsed":
        order = np.argsort(starts)
        covered = np.maximum.accumulate(np.append(0.0, ends[order]))
        if (starts[order] > covered[:-1] + _SLACK).any():
            raise InputError(
                f"{begins.column.origin}: the last batch ends at {_hours(ends.max())} h, but the "
                "table does not say when the schedule repeats; give --cycle HOURS"
            )
        cycle, why = float(ends.max()), "the end of the last batch"
    elif begins.kind == "weekday":
        cycle, why = 7 * DAY, "a week from Monday"
    else:
        days = max(starts.max() // DAY + 1, math.ceil((ends - starts).max() / DAY))
        cycle, why = days * DAY, "one day" if days == 1 else "the days that hold batches"
    findings.warnings.append(
        f"The cycle is taken as {_hours(cycle)} h, {why}; if not, give --cycle."
    )
    return cycle


def _whole_cycles(times: Times, span: float, cycle: float) -> int:
    cycles = round(span / cycle)
    if not cycles or abs(span - cycles * cycle) > _SLACK:
        raise InputError(
            f"{times.column.origin}: {_hours(span)} h is not a whole number of cycles of "
            f"{_hours(cycle)} h; choose a window that is, with --since and --until"
        )
    return cycles


def series_periods(
    times: dict[str, Times], groups: dict[str, Indices], options: TableOptions, findings: Findings
) -> Periods:
    """Each reading holds until the next one, and the last one for the usual step."""
    stamps = on_date(times["time"], times.get("date"))
    seconds = stamps.seconds.copy()
    if stamps.kind == "clock":
        for index in groups.values():
            seconds[index[1:]] += DAY * np.cumsum(np.diff(seconds[index]) < -DAY / 2)
    first = float(seconds.min())
    since, until = _window(stamps, first, options)
    low, high = first if since is None else since, math.inf if until is None else until
    ordered = {
        n: _in_order(stamps, seconds, i, (low, high), options, findings) for n, i in groups.items()
    }
    last = max(seconds[index[-1]] + step for index, step in ordered.values())
    if low < first - _SLACK or low >= min(high, last) or last + _SLACK < high < math.inf:
        column = stamps.column
        raise InputError(
            f"{column.origin}: the readings run from {column.text(np.argmin(seconds))!r} to "
            f"{column.text(np.argmax(seconds))!r}; keep --since and --until in order within them"
        )
    high = min(high, last)
    cycle, cycles = _series_cycle(stamps, high - low, seconds.max() - low, options, findings)
    high = min(high, low + cycle * cycles)
    spans = {
        name: _held(stamps, seconds, index, step, (low, high), options, findings)
        for name, (index, step) in ordered.items()
    }
    if since is None:
        findings.notes.append(f"Time 0 is {stamps.column.text(np.argmin(seconds))!r}.")
    step = min(step for _, step in ordered.values())
    findings.notes.append(f"Each reading holds until the next, as a rule for {step / 60:g} min.")
    return Periods(spans, cycle, cycles, low)


def _in_order(
    stamps: Times,
    seconds: Floats,
    index: Indices,
    window: tuple[float, float],
    options: TableOptions,
    findings: Findings,
) -> tuple[Indices, float]:
    """A source's rows by time, each time once, and their usual step."""
    index = index[np.argsort(seconds[index], kind="stable")]
    same = np.diff(seconds[index]) == 0
    counted = same & (seconds[index[1:]] >= window[0]) & (seconds[index[1:]] < window[1])
    if counted.any():
        at = np.argmax(counted)
        if options.repeats is None:
            raise stamps.column.fault(
                index[at + 1],
                f"repeats the time of row {stamps.column.rows[index[at]]}; choose with --repeats "
                "first or --repeats last, or tell sources apart with --column source=COLUMN",
            )
        findings.notes.append(f"{counted.sum()} repeated times keep their {options.repeats} row.")
    index = index[np.append(~same, True) if options.repeats == "last" else np.append(True, ~same)]
    if len(index) < 2:
        raise stamps.column.fault(index[0], "is its source's only time; a series needs two or more")
    steps = np.diff(seconds[index])
    inside = steps[(seconds[index[1:]] > window[0]) & (seconds[index[:-1]] < window[1])]
    return index, float(np.quantile(inside if len(inside) > 2 else steps, 0.5, method="lower"))


def _series_cycle(
    stamps: Times, span: float, last_stamp: float, options: TableOptions, findings: Findings
) -> tuple[float, int]:
    cycle = _asked_cycle(options)
    closes = (
        last_stamp < span
        and last_stamp > 0
        and abs(math.remainder(last_stamp, cycle or DAY)) < _SLACK
    )
    if cycle is None:
        if closes and span % DAY:
            findings.warnings.append(
                f"The last reading makes the cycle {_hours(span)} h; if it only closes the "
                f"period, give --cycle {_hours(last_stamp)}."
            )
        return span, 1
    if closes and span % cycle and (options.fold or last_stamp < 1.5 * cycle):
        findings.notes.append("The last reading only closes the cycle, and is left out.")
        span = last_stamp
    if options.fold:
        return cycle, _whole_cycles(stamps, span, cycle)
    if span > cycle + _SLACK:
        mend = "give --fold to average the cycles, or pick one with --since and --until"
    elif span < cycle - _SLACK and options.gaps != "zero":
        mend = "leave out --cycle, or give --gaps zero if nothing flows in the rest"
    else:
        return cycle, 1
    raise InputError(
        f"{stamps.column.origin}: covers {_hours(span)} h, "
        f"but the cycle is {_hours(cycle)} h; {mend}"
    )


def _held(
    stamps: Times,
    seconds: Floats,
    index: Indices,
    step: float,
    window: tuple[float, float],
    options: TableOptions,
    findings: Findings,
) -> Spans:
    low, high = window
    start = seconds[index]
    end = np.append(start[1:], max(high, start[-1] + step))
    gap = end - start > GAP * step
    length = np.where(gap, step, end - start)
    missing = np.where(gap, np.minimum(end, high) - np.maximum(start + step, low), 0).clip(0)
    late = min(start[0], high) - low if start[0] - low > step / 2 else 0.0
    if late or missing.any():
        if options.gaps is None:
            at = 0 if late else int(np.argmax(missing > 0))
            where = "comes after" if late else "is followed by"
            raise stamps.column.fault(
                index[at],
                f"{where} a gap of {(late or missing[at]) / HOUR:.4g} h, where the step is "
                f"{step / HOUR:.4g} h; give --gaps hold to keep the last reading, --gaps zero "
                "for no flow, or avoid it with --since and --until",
            )
        filler = "the last reading" if options.gaps == "hold" else "no flow"
        findings.notes.append(
            f"Gaps of {(late + missing.sum()) / HOUR:.4g} h in all take {filler}."
        )
    if options.gaps == "zero":
        end = start + length
    if options.gaps != "zero" or not late:
        start[0] = min(start[0], low)
    return _cut(index, start, end, length, low, high)
