"""Which of a table's flows are separate sources: by their water first, and then by their names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np

from casequal.core.arrays import Floats
from casequal.io.tables import vocabulary as known
from casequal.io.tables.doubts import Choice, Doubt, amount
from casequal.io.tables.meaning import Use
from casequal.io.tables.sheet import Findings

Place = Literal["gas", "no reading", "stored", "return", "outflow", "pump", "total", "inflow", ""]
_NO_SOURCE = {
    "gas": "it seems not to be water",
    "no reading": "it seems to be an extreme, a limit or a setting",
    "stored": "it seems to be what a tank holds",
}
_AWAY = ("return", "outflow", "pump")  # where water that has come in goes next
_SAME_WATER = 0.05  # two meters on one stream differ by less, over the period
_SAME_ROWS = 0.02  # and a total from the sum of its parts, row by row
_TELLING_ROWS = 4  # fewer may agree by chance
_MAX_SEARCHED = 12  # columns, for every way in which one may be the sum of others


@dataclass(frozen=True, eq=False)
class Stream:
    """A column, or a source's rows, that may be a source."""

    use: Use  # its `source` is the name that it would have
    name: str  # all that its heading says
    water: Floats  # [row] m3; NaN where it cannot be read

    @property
    def volume(self) -> float:
        """Rows that cannot be read count as average ones."""
        read = np.isfinite(self.water)
        return float(self.water[read].mean() * len(read)) if read.any() else np.nan

    @property
    def place(self) -> Place:
        return place_of(f"{self.name} {self.use.column.unit or ''}", self.name, self.use.role)

    @property
    def is_whole(self) -> bool:
        """Whether its name is that of a whole plant's inflow, such as "Influent" or "Flow"."""
        general = known.INFLOW | known.PLANT | known.FLOW | known.VOLUME | known.TOTAL
        return set(known.words(self.name)) <= general | known.STATISTIC

    def __str__(self) -> str:
        water = f"{amount(self.volume)} m3" if self.volume == self.volume else "not readable"
        return f"{self.use.column.label} ({water})"


def place_of(heading: str, name: str, role: str = "flow") -> Place:
    found = known.words(name)
    inflow = not known.INFLOW.isdisjoint(found) or found[-1:] == ["in"]
    tests: tuple[tuple[Place, bool], ...] = (
        ("gas", known.is_gas(heading) and not known.is_wet(name)),
        ("no reading", known.is_no_reading(name)),
        ("stored", role == "volume" and known.is_stored(name) and not inflow),
        ("return", known.is_return(name)),
        ("outflow", known.is_outflow(name)),
        (
            "total",
            role != "total" and not known.TOTAL.isdisjoint(found) and not known.is_pumped(name),
        ),
        ("inflow", inflow),
        ("pump", known.is_pumped(name)),
    )
    return next((place for place, holds in tests if holds), "")


def choose_sources(
    streams: list[Stream], needs_total: bool, single: bool, findings: Findings
) -> list[Stream]:
    """The streams to add up. `needs_total` if some pollutant belongs to none of the parts."""
    left = list(streams)

    def drop(stream: Stream, why: str, warn: bool = True) -> None:
        left.remove(stream)
        findings.columns[stream.use.column.number] = f"skipped: {why}"
        if warn:
            findings.warnings.append(f"{stream} is left out: {why}; if not, name it with --column.")

    if all(stream.place == "gas" for stream in left):
        raise Doubt(
            f"{left[0].use.column.origin}: {left[0]} seems not to be water, and no other column "
            "is known to be",
            Choice({"ignore": tuple(str(s.use.column.number) for s in left)}),
            Choice(_naming(left[:1]), "if it is water"),
        )
    # Among a factory's sources, "Gas plant" may be one more.
    rest = [stream for stream in left if stream.place not in _NO_SOURCE]
    works = any(stream.is_whole or stream.place == "inflow" for stream in rest)
    for stream in [stream for stream in left if stream not in rest]:
        alone = len(rest) == 1 and (stream.place != "stored" or rest[0].use.role == "flow")
        if works or alone:
            drop(stream, _NO_SOURCE[stream.place])
    for copy, original in _copies(left):
        if copy in left and original in left:
            agree = not abs(copy.volume / (original.volume or np.nan) - 1) > 2 * _SAME_WATER
            drop(copy, f"{original} gives its water", warn=not agree)
    while found := _sum_of_others(left):
        total, parts = found
        fed = any(part.place == "inflow" for part in parts)
        led_away = any(part.place in _AWAY for part in parts) and total.place not in _AWAY
        named = len({part.use.source for part in parts} - {""}) == len(parts)
        if (led_away and not fed) or (not led_away and (single or needs_total or not named)):
            for part in parts:
                drop(part, f"it is a part of column {total.use.column.number}", warn=False)
        else:
            numbers = ", ".join(str(part.use.column.number) for part in parts)
            drop(total, f"it is the sum of columns {numbers}", warn=False)
    inflows = [stream for stream in left if stream.place == "inflow" or stream.is_whole]
    for place in _AWAY if inflows else ():
        away = [stream for stream in left if stream.place == place]
        within = 3 * _SAME_WATER if place == "outflow" else _SAME_WATER
        if place == "return" and any(stream.is_whole for stream in inflows):
            for stream in away:
                drop(stream, "it seems to be a stream within the plant")
        elif away and _balance(inflows, away, within):
            for stream in away:
                drop(stream, "it carries off the inflow's water")
    cause = "they could both be the flow of each row" if single else unclear(left)
    if len(left) > 1 and cause:
        raise _doubt(left, cause, single)
    if len(left) > 1:
        findings.notes.append(
            f"{len(left)} columns are added up as separate sources; --ignore would leave one out."
        )
    return left


def _copies(streams: list[Stream]) -> Iterator[tuple[Stream, Stream]]:
    """A volume or a running total beside the flow of the same stream."""
    rank = {"flow": 0, "volume": 1, "total": 2}
    for pair in combinations(streams, 2):
        original, copy = sorted(pair, key=lambda stream: rank[stream.use.role])
        if copy.use.role != original.use.role:
            alike = copy.use.source == original.use.source or (copy.is_whole and original.is_whole)
            if alike or (len(streams) == 2 and _rows_agree(copy.water, original.water)):
                yield copy, original


def _rows_agree(water: Floats, other: Floats) -> bool:
    return _misfit(water, other) <= _SAME_ROWS


def _misfit(water: Floats, other: Floats) -> float:
    read = np.isfinite(water) & np.isfinite(other)
    total = water[read].sum()
    return float(np.abs(water - other)[read].sum() / total) if total > 0 else np.inf


def _sums(streams: list[Stream]) -> Iterator[tuple[Stream, list[Stream]]]:
    """Each stream that is, row by row, the sum of two or more others."""
    flowing = [stream for stream in streams if stream.volume > 0]
    for total in sorted(flowing, key=lambda stream: -stream.volume):
        others = [stream for stream in flowing if stream.volume < total.volume]
        ends = range(len(others) + 1)
        groups: list[Any] = [others[a:b] for a, b in combinations(ends, 2) if b - a > 1]
        if len(others) <= _MAX_SEARCHED:
            groups = [group for size in ends[2:] for group in combinations(others, size)]
        volumes = {stream: stream.volume for stream in (total, *others)}
        off = [abs(sum(map(volumes.__getitem__, g)) / volumes[total] - 1) for g in groups]
        for at in np.argsort(off)[:20]:
            if off[at] <= _SAME_ROWS and _rows_agree(
                total.water, np.sum([s.water for s in groups[at]], axis=0)
            ):
                yield total, list(groups[at])
                break


def _sum_of_others(streams: list[Stream]) -> tuple[Stream, list[Stream]] | None:
    """Such a sum, where it cannot be chance: the rows vary, or the heading says so."""
    for total, parts in _sums(streams):
        said = total.is_whole or not known.TOTAL.isdisjoint(known.words(total.name))
        if said or len(np.unique(total.water[np.isfinite(total.water)])) >= _TELLING_ROWS:
            return total, parts
    return None


def _balance(these: list[Stream], those: list[Stream], within: float) -> bool:
    one, other = (sum(stream.volume for stream in side) for side in (these, those))
    return len(these[0].water) >= _TELLING_ROWS and abs(one - other) < within * max(one, other)


def _same_water(streams: list[Stream]) -> tuple[list[Stream], list[Stream]] | None:
    """Two sides that carry the same water over the period, more nearly than chance would have."""
    families: dict[str, list[Stream]] = {}
    for stream in streams:
        families.setdefault(re.sub(r"\d+|\b\w\b", "", known.plain(stream.name)), []).append(stream)
    sides = [[stream] for stream in streams] + [f for f in families.values() if len(f) > 1]
    pairs = [(a, b) for a, b in combinations(sides, 2) if not set(a) & set(b)]
    # Numbered lines or pumps side by side often share their water evenly.
    pairs = [pair for pair in pairs if not _side_by_side([*pair[0], *pair[1]], families)]
    within = max(_SAME_WATER / max(len(pairs), 1), 0.005 * (len(streams) < 8))
    if len(streams) > 2:
        rests = [([s], [other for other in streams if other is not s]) for s in streams]
        if found := next((pair for pair in rests if _balance(*pair, _SAME_WATER / 2)), None):
            return found
    return next((pair for pair in pairs if _balance(*pair, within)), None)


def _side_by_side(streams: list[Stream], families: dict[str, list[Stream]]) -> bool:
    name = streams[0].name
    parallel = known.is_pumped(name) or not (known.SOURCE | known.INFLOW).isdisjoint(
        known.words(name)
    )
    return parallel and any(set(streams) <= set(family) for family in families.values())


def _follows(stream: Stream, other: Stream) -> bool:
    """Whether two streams share even their noise, which separate sources do not."""
    if len(stream.water) < 24 or not (stream.volume > 0 and other.volume > 0):
        return False
    own, scaled = (np.diff(s.water / s.volume, 2) for s in (stream, other))
    noisy = np.nanmean(own[1:] * own[:-1] < 0) > 0.5
    return bool(noisy and np.nansum(np.abs(own - scaled)) < 0.1 * np.nansum(np.abs(own)))


def _like_inflow(side: list[Stream]) -> tuple[bool, float]:
    """Pumps stop and start, and what has passed a tank varies less than what came in."""
    water = np.nan_to_num(np.sum([stream.water for stream in side], axis=0))
    stepped = len(side) > 1 or len(np.unique(water)) <= len(water) / 2 or not water.all()
    return not stepped, float(f"{water.std():.2g}")


def unclear(streams: list[Stream]) -> str | None:
    """Why these may not be separate sources."""
    if len(streams) < 2:
        return None
    names = [stream.use.source for stream in streams]
    places = {stream.place for stream in streams}
    if sides := _same_water(streams):
        one, other = (
            " and ".join(repr(s.name or s.use.column.label) for s in side) for side in sides
        )
        return f"{one} carries the same water as {other}"
    for one_stream, follower in combinations(streams[:_MAX_SEARCHED], 2):
        if _follows(one_stream, follower):
            return f"{follower.name!r} is a fixed share of {one_stream.name!r}, as a recycle may be"
    if len(set(names) - {""}) < len(names):
        return (
            "they could both be the flow of one source"
            if len(names) == 2
            else "their names do not tell them apart"
        )
    if any(s.is_whole for s in streams) or places & {"total", "return"}:
        return (
            "they could both be the same water"
            if len(names) == 2
            else "one may hold the water of others"
        )
    if places & _NO_SOURCE.keys():
        return "by its name, one may be no stream of wastewater"
    if len(places) > 1 and (places & {"outflow"} or places >= {"pump", "inflow"}):
        return "some seem to lead water out"
    if len({(s.use.role == "flow", s.use.column.unit is None) for s in streams}) > 1:
        return "they are not measured alike"
    return None


def likeliest(streams: list[Stream]) -> list[Stream]:
    """Those that are most likely the sources."""
    sides = _same_water(streams)
    tiers = (
        [s for s in streams if s.is_whole and s.place == "inflow"][:1],
        [s for s in streams if s.place == "inflow"],
        [s for s in streams if s.is_whole or s.place == "total"][:1],
        [s for s in streams if not s.place and s.volume == s.volume],
        [s for s in streams if s.place == "pump"],
    )
    best = next((tier for tier in tiers if tier), streams[:1])
    for pair in combinations(list(best[:_MAX_SEARCHED]), 2):
        best = [stream for stream in best if stream is not pair[1] or not _follows(*pair)]
    if sides and set(best) >= {*sides[0], *sides[1]}:
        best = [stream for stream in best if stream not in min(sides[::-1], key=_like_inflow)]
    return best


def _doubt(streams: list[Stream], why: str, single: bool) -> Doubt:
    best = likeliest(streams)
    best = best[:1] if single or len({s.use.source for s in best} - {""}) < len(best) else best
    others = [[stream] for stream in streams if [stream] != best][:3]
    choices = [Choice(_naming(chosen), "alone") for chosen in (best, *others)]
    if not single and len(best) < len(streams):
        choices.append(Choice(_naming(streams), "to add them all"))
    elif not single:
        choices[0] = Choice(_naming(streams), "to add them all")
    listed = ", ".join(map(str, streams[:30]))
    return Doubt(f"{streams[0].use.column.origin}: the water could be in {listed}: {why}", *choices)


def _naming(streams: list[Stream]) -> dict[str, Any]:
    names = [stream.use.source for stream in streams]
    columns = {}
    for stream in streams:
        name, number = stream.use.source, stream.use.column.number
        name = name if name and names.count(name) == 1 and "=" not in name else f"column {number}"
        columns[f"{name}.{stream.use.role}" if len(streams) > 1 else stream.use.role] = str(number)
    return {"columns": columns}
