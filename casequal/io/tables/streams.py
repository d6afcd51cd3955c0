"""Which columns give each source's water and pollutants."""

import re
from dataclasses import replace

from casequal.core.errors import InputError
from casequal.core.units import parse_unit
from casequal.io.tables import vocabulary as known
from casequal.io.tables.header import is_value
from casequal.io.tables.meaning import POLLUTANT, WATER, Use, mostly, rivalry
from casequal.io.tables.sheet import Column, Findings


def _own_name(column: Column) -> str:
    return known.without(column.name, known.FLOW | known.VOLUME | known.RATE)


def water_uses(
    roles: dict[Column, str | None], asked: list[Use], findings: Findings
) -> tuple[list[Use], list[str]]:
    """One flow or volume for each source, and the names of those that are left out."""
    rivals = [column for column, role in roles.items() if role in WATER]
    kept = [] if asked else [c for c in rivals if roles[c] == "flow"] or rivals
    parts = [c for c in kept if not set(known.words(c.name)) & known.TOTAL]
    kept = parts if len(parts) > 1 else kept
    for column in rivals:
        findings.columns[column.number] = "skipped: another column gives the water"
    if len(kept) == 1 and (volumes := [c for c in rivals if roles[c] != roles[kept[0]]]):
        findings.notes.append(
            f"The water comes from {kept[0].label}; --column volume={volumes[0].number} "
            "would take the volume instead."
        )
    uses = asked or [Use(str(roles[c]), (c,), source=_own_name(c)) for c in kept]
    if len({use.source for use in uses}) < len(uses) and not asked:
        uses = [replace(use, source=use.column.group) for use in uses]
    if not asked and len(uses) == 1 and set(known.words(uses[0].source)) <= known.STATISTIC:
        uses = [replace(uses[0], source="")]  # "Average flow" names no source
    if len(uses) > 1:
        seen: dict[str, Column] = {}
        for use in uses:
            found = set(known.words(use.source))
            doubtful = not use.asked and (found <= known.NOT_A_SOURCE or found & known.TOTAL)
            if doubtful or not found or use.source in seen:
                other = seen.get(use.source) or next(u.column for u in uses if u is not use)
                raise rivalry([other, use.column], "flow of one source")
            seen[use.source] = use.column
    names = {use.source for use in uses} | {_own_name(use.column) for use in uses}
    others = [_own_name(c) for c in rivals if c not in kept and roles[c] == "flow"]
    return uses, [name for name in others if name and name not in names]


def _owner(column: Column, sources: list[str]) -> str | None:
    """The longest source's name that a heading, or the one above it, holds."""
    text = f" {' '.join(known.words(column.name))} "
    held = [s for s in sources if s and f" {' '.join(known.words(s))} " in text]
    return max(held, key=len, default=column.group if column.group in sources else None)


def pollutant_uses(
    roles: dict[Column, str | None],
    asked: list[Use],
    water: list[Use],
    dropped: list[str],
    findings: Findings,
) -> list[Use]:
    sources = [use.source for use in water]
    aliases = {_own_name(use.column): use.source for use in water} | {s: s for s in sources}
    uses: dict[tuple[str, str], Use] = {}
    for use in (use for use in asked if use.role == POLLUTANT):
        prefixes = [s for s in sources if s and use.name.startswith(f"{s}.")]
        owner = max(prefixes, key=len, default=None)
        use = replace(use, name=use.name.removeprefix(f"{owner}.") if owner else use.name)
        uses[_source_of(use.column, owner, sources), use.name] = use
    # In a table with no units at all, every other named column of numbers is a pollutant.
    bare = not any(c.unit for c in (*roles, water[0].column)) and not water[0].asked
    for column, role in roles.items():
        found = set(known.words(column.name))
        unnamed = not found or found & known.BOOKKEEPING
        if role != POLLUTANT and (role or not bare or unnamed or not mostly(column, is_value)):
            continue
        owner = _owner(column, [*filter(None, aliases), *dropped])
        if owner in dropped:
            findings.columns[column.number] = "skipped: its flow is not used"
            continue
        name = column.name
        if owner:
            pattern = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", owner)))
            name = re.sub(rf"(?i)(?<![^\W_]){pattern}(?![^\W_])", "", name, count=1)
        name = known.without(name, known.AMOUNT) or known.without(name, frozenset())
        name = known.pollutant_name(name or f"column {column.number}")
        key = _source_of(column, aliases.get(owner or "") if owner else None, sources), name
        use = Use(POLLUTANT, (column,), name=name)
        if key in uses:
            first, second = sorted((uses[key], use), key=_preference)
            if _preference(first) == _preference(second):
                raise rivalry([first.column, column], name)
            findings.columns[second.column.number] = f"skipped: another column gives {name}"
            use = first
        uses[key] = use
    return [replace(use, source=source) for (source, _), use in uses.items()]


def _preference(use: Use) -> tuple[bool, bool]:
    unit = parse_unit(use.column.unit or "")
    return not use.asked, unit is not None and unit.kind != "concentration"


def _source_of(column: Column, owner: str | None, sources: list[str]) -> str:
    if owner is None and len(sources) > 1:
        raise InputError(
            f"{column.origin}: {column.label} does not say which source it belongs to; give "
            f"--column '{sources[0]}.NAME={column.number}' or --ignore {column.number}"
        )
    return sources[0] if owner is None else owner
